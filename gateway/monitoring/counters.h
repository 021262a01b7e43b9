#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/monitoring/command_records.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// The figures of INFO that add up over a process's threads.
struct Counters {
  using Named = std::vector<std::pair<std::string_view, uint64_t>>;

  Named clients;
  Named stats;
  Named pool;
  std::vector<CommandCount> commands;  // by Command::number
  std::map<std::string, uint64_t, std::less<>> errors;
};

// Call it before the bus starts.
void offer_counters_to_team(GatewayState& gateway);

// Unless it may suspend, the other threads count as they did when they were last asked.
[[nodiscard]] Counters counters_of_process(GatewayState& gateway, bool may_suspend);

}  // namespace fusee
