#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "fuseecore/client/plan.h"
#include "fuseecore/fabric/fabric_kind.h"
#include "fuseecore/pool/pool_map.h"

namespace fusee {

enum class Role : uint8_t { gateway, memory_node };

enum class MemberState : uint8_t {
  live,
  failed,   // silent, but not removed yet; live again if it renews
  stopped,  // a memory node that was shut down and has not been removed yet
  drained,  // a memory node that has been emptied, and should now leave
};

// What a process says about itself when it joins.
struct Profile {
  Role role = Role::gateway;
  std::string label;
  // Random. A join that is repeated after a lost reply finds its member by this.
  uint64_t token = 0;
  // The rest is for memory nodes, except that a gateway gives the address of its bus.
  FabricKind fabric = FabricKind::shm;
  std::string address;
  uint64_t bytes = 0;
  // Takes regions only in place of a node that has failed or is drained.
  bool standby = false;

  bool operator==(const Profile&) const = default;
};

struct Member {
  uint64_t id = 0;
  Profile profile;
  MemberState state = MemberState::live;
  Seat seat{};           // gateways only
  NodeId node{};         // memory nodes only
  bool in_pool = false;  // a memory node that holds regions, and so is no spare
  bool draining = false;

  [[nodiscard]] bool is_gateway() const { return profile.role == Role::gateway; }
  [[nodiscard]] bool is_node() const { return profile.role == Role::memory_node; }

  bool operator==(const Member&) const = default;
};

// The seat of an evicted gateway, until it has been recovered.
struct DeadSeat {
  uint64_t member = 0;
  Seat seat{};

  bool operator==(const DeadSeat&) const = default;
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
  uint64_t next_member = 1;
  // Has no regions until enough memory nodes have joined.
  PoolMap map;
  uint64_t map_epoch = 0;  // when the map last changed
  // Every node of the pool has the map, so gateways may join.
  bool open = false;

  // The epoch at which the current step began; zero until the pool has formed. The map, the
  // phase, the copies and the dead seats change only with the step.
  uint64_t step = 0;
  Phase phase = Phase::running;
  std::vector<RegionCopy> copies;
  std::vector<DeadSeat> dead_seats;
  uint64_t worker = 0;  // a gateway's id, or zero if there is none

  [[nodiscard]] bool formed() const { return !map.regions.empty(); }
  [[nodiscard]] const Member* find(uint64_t id) const {
    const auto found = std::ranges::find(members, id, &Member::id);
    return found == members.end() ? nullptr : &*found;
  }
  [[nodiscard]] const Member* find(NodeId node) const {
    const auto found = std::ranges::find_if(
        members, [node](const Member& member) { return member.is_node() && member.node == node; });
    return found == members.end() ? nullptr : &*found;
  }
  [[nodiscard]] std::chrono::microseconds lease() const {
    return std::chrono::milliseconds(settings.lease_ms);
  }

  bool operator==(const View&) const = default;
};

// The current step, as this gateway's client is to follow it.
[[nodiscard]] Plan plan_for(const View& view, uint64_t member);

// Nodes must refuse this identity: it was evicted or has left. Once true, true in every later view.
[[nodiscard]] bool is_fenced(const View& view, uint64_t member);

// Whether the node holds a replica or is the target of a copy.
[[nodiscard]] bool is_in_use(const View& view, NodeId node);

// Throws if the map, the copies or the seats do not fit the members and the geometry.
void validate(const View& view);

[[nodiscard]] const char* to_string(Phase phase);

}  // namespace fusee
