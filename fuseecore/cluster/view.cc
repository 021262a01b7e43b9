#include "fuseecore/cluster/view.h"

#include <array>
#include <map>
#include <stdexcept>

namespace fusee {

Plan plan_for(const View& view, uint64_t member) {
  Plan plan{.step = view.step,
            .phase = view.phase,
            .map = view.map,
            .copies = view.copies,
            .worker = view.worker == member};
  for (const DeadSeat& dead : view.dead_seats) plan.dead_seats.push_back(dead.seat);
  return plan;
}

bool is_fenced(const View& view, uint64_t member) {
  return member < view.next_member && view.find(member) == nullptr;
}

bool is_in_use(const View& view, NodeId node) {
  const Member* member = view.find(node);
  const auto targets_it = [node](const RegionCopy& copy) { return copy.target.node == node; };
  return (member != nullptr && member->in_pool) || std::ranges::any_of(view.copies, targets_it);
}

void validate(const View& view) {
  const Geometry& geometry = view.map.geometry;
  geometry.validate();
  std::map<NodeId, uint64_t> frames;
  for (const Member& member : view.members) {
    if (member.is_node()) frames[member.node] = member.profile.bytes / geometry.region_bytes;
  }
  const auto exists = [&](const RegionReplica& place) { return place.frame < frames[place.node]; };
  const auto region_fits = [&](const std::vector<RegionReplica>& replicas) {
    return replicas.size() <= geometry.replicas && std::ranges::all_of(replicas, exists);
  };
  const auto copy_fits = [&](const RegionCopy& copy) {
    return copy.region < view.map.regions.size() && exists(copy.target);
  };
  const auto seat_fits = [&](const DeadSeat& dead) {
    return static_cast<uint32_t>(dead.seat) < geometry.seats;
  };
  if (!std::ranges::all_of(view.map.regions, region_fits) ||
      !std::ranges::all_of(view.copies, copy_fits)) {
    throw std::runtime_error("the pool's map does not fit its memory nodes");
  }
  if (view.phase > Phase::adopt || !std::ranges::all_of(view.dead_seats, seat_fits)) {
    throw std::runtime_error("the view has an unknown phase or seat");
  }
}

const char* to_string(Phase phase) {
  constexpr std::array kNames{"running", "pause", "mend", "recover", "sync", "adopt"};
  return kNames.at(static_cast<size_t>(phase));
}

}  // namespace fusee
