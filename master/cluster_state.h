#pragma once

#include <cstdint>
#include <string>

#include "fuseecore/cluster/view.h"

namespace fusee {

// Everything that the master must remember across a restart.
struct ClusterState {
  // Throws std::invalid_argument, naming the flag at fault.
  static ClusterState fresh(const ClusterSettings& settings, uint64_t cluster_id,
                            uint64_t hash_seed);

  View view;
  uint32_t next_node = 0;

  bool operator==(const ClusterState&) const = default;
};

// Throws std::invalid_argument, naming the flag at fault.
void validate(const ClusterSettings& settings);

// Such as "memory node 2 (memnode-2)".
[[nodiscard]] std::string describe(const Member& member);
// Why gateways cannot join a view that is not open.
[[nodiscard]] std::string describe_wait(const View& view);

[[nodiscard]] bool is_live_node(const Member& member);
// It has failed or was stopped, and is still a member.
[[nodiscard]] bool is_missing(const Member& member);

}  // namespace fusee
