#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "fuseecore/fabric/fabric_kind.h"
#include "fuseecore/pool/pool_map.h"

namespace fusee {

enum class Role : uint8_t { gateway, memory_node };

enum class MemberState : uint8_t {
  live,
  failed,   // its lease ran out or its connection dropped; live again if it renews
  stopped,  // a memory node that left while the pool had regions on it
};

// What a process says about itself when it joins.
struct Profile {
  Role role = Role::gateway;
  std::string label;
  // Random. A join that is repeated after a lost reply finds its member by this.
  uint64_t token = 0;
  // Memory nodes only.
  FabricKind fabric = FabricKind::shm;
  std::string address;
  uint64_t bytes = 0;

  bool operator==(const Profile&) const = default;
};

struct Member {
  uint64_t id = 0;
  Profile profile;
  MemberState state = MemberState::live;
  Seat seat{};           // gateways only
  NodeId node{};         // memory nodes only
  bool in_pool = false;  // a memory node that holds regions, and so is no spare

  bool operator==(const Member&) const = default;
};

inline constexpr uint32_t kMinLeaseMs = 100;
inline constexpr uint32_t kMaxLeaseMs = 15000;

// Fixed for a cluster's life.
struct ClusterSettings {
  FabricKind fabric = FabricKind::shm;
  uint32_t memnodes = 3;
  uint32_t replicas = 3;
  uint32_t lease_ms = 1000;

  bool operator==(const ClusterSettings&) const = default;
};

// The cluster as the master has decided it. Every change has a higher epoch.
struct View {
  uint64_t cluster_id = 0;
  uint64_t epoch = 0;
  ClusterSettings settings;
  std::vector<Member> members;
  // Has no regions until enough memory nodes have joined.
  PoolMap map;
  // Every node of the pool has the map, so gateways may join.
  bool open = false;

  [[nodiscard]] bool formed() const { return !map.regions.empty(); }
  [[nodiscard]] const Member* find(uint64_t id) const {
    const auto found = std::ranges::find(members, id, &Member::id);
    return found == members.end() ? nullptr : &*found;
  }

  bool operator==(const View&) const = default;
};

}  // namespace fusee
