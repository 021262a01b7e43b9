#pragma once

#include <cstdint>
#include <string>

#include "fuseecore/runtime/signals.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// What becomes of a key or a function library that both the cluster and the file have.
enum class IfExisting : uint8_t { refuse, replace, keep };

struct ImportCounts {
  uint64_t stored = 0;
  uint64_t kept = 0;
  uint64_t dropped = 0;  // expired or empty
  uint64_t libraries = 0;
};

// Checks the whole file and then stores it. Throws with a message for the operator, which says
// whether anything was stored.
ImportCounts import_file(GatewayState& gateway, const StopSignal& stop, const std::string& path,
                         IfExisting existing);

}  // namespace fusee
