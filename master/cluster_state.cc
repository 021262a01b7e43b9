#include "master/cluster_state.h"

#include <fmt/core.h>

#include <stdexcept>

namespace fusee {
namespace {

constexpr uint32_t kMaxMemnodes = 256;

}  // namespace

ClusterState ClusterState::fresh(const ClusterSettings& settings, uint64_t cluster_id,
                                 uint64_t hash_seed) {
  validate(settings);
  ClusterState state{.view = {.cluster_id = cluster_id, .epoch = 1, .settings = settings}};
  state.view.map.geometry.hash_seed = hash_seed;
  return state;
}

void validate(const ClusterSettings& settings) {
  const auto require_range = [](const char* flag, uint32_t value, uint32_t least, uint32_t most) {
    if (value >= least && value <= most) return;
    throw std::invalid_argument(fmt::format("{} must be between {} and {}", flag, least, most));
  };
  require_range("--memnodes", settings.memnodes, 1, kMaxMemnodes);
  require_range("--replicas", settings.replicas, 1, kMaxReplicas);
  require_range("--lease-ms", settings.lease_ms, kMinLeaseMs, kMaxLeaseMs);
  if (settings.replicas > settings.memnodes) {
    throw std::invalid_argument(
        fmt::format("--replicas {} needs at least as many memory nodes, but --memnodes is {}",
                    settings.replicas, settings.memnodes));
  }
}

std::string describe(const Member& member) {
  if (member.profile.role == Role::gateway) {
    return fmt::format("gateway {} ({})", member.id, member.profile.label);
  }
  return fmt::format("memory node {} ({})", static_cast<int>(member.node), member.profile.label);
}

std::string describe_wait(const View& view) {
  if (view.formed()) return "the memory nodes have not all taken the pool's map yet";
  return fmt::format("the pool needs {} memory nodes and has {}", view.settings.memnodes,
                     std::ranges::count_if(view.members, [](const Member& member) {
                       return is_live_node(member) && !member.profile.standby;
                     }));
}

bool is_live_node(const Member& member) {
  return member.profile.role == Role::memory_node && member.state == MemberState::live;
}

bool is_missing(const Member& member) {
  return member.state == MemberState::failed || member.state == MemberState::stopped;
}

}  // namespace fusee
