// The order of the phases. A step follows only once every member has acknowledged the last, so at
// `adopt` nobody posts verbs, the dead are fenced, and every frame that is not in use is all zeros.
//
//   after a failure    pause, mend, recover (if seats are dead), adopt, running
//   to start copying   pause, mend, adopt, running
//   to finish copies   pause, mend, sync, adopt, running
#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/pool/ring.h"
#include "master/master.h"

namespace fusee {
namespace {

std::string pool_size(const PoolMap& map) {
  return format_size(map.regions.size() * map.geometry.region_bytes);
}

}  // namespace

void Master::form_pool() {
  std::vector<RingNode> nodes;
  for (const Member& member : view().members) {
    if (is_live_node(member) && !member.profile.standby) {
      nodes.push_back({member.node, member.profile.bytes});
    }
  }
  const ClusterSettings& settings = view().settings;
  if (nodes.size() < settings.memnodes) return;
  const uint64_t smallest = std::ranges::min(nodes, {}, &RingNode::bytes).bytes;
  const Geometry suitable =
      Geometry::for_node_size(smallest, settings.replicas, view().map.geometry.hash_seed);
  view().map = place_regions(tuning_.geometry.value_or(suitable), nodes);
  map_changed();
  announce(
      fmt::format("formed a pool of {}, replicas: {}", pool_size(view().map), settings.replicas));
  begin(Phase::running);
}

void Master::interrupt() {
  const bool was_quiet = view().phase == Phase::running && view().copies.empty();
  // A restarted master must know that a change is unfinished.
  if (was_quiet) record();
  view().copies.clear();
  moves_.clear();
  begin(Phase::pause);
}

void Master::begin(Phase phase) {
  announce();
  view().step = view().epoch;
  view().phase = phase;
  waiting_since_ = now_;
}

void Master::advance() {
  const std::vector<Member>& members = view().members;
  const bool acknowledged =
      std::ranges::all_of(members, [this](const Member& each) { return has_acknowledged(each); });
  if (std::ranges::any_of(members, is_missing)) {
    waiting_since_ = now_;
    return;
  }
  if (acknowledged && !view().open) {
    view().open = true;
    announce("the pool is open to gateways");
  }
  const bool running = view().phase == Phase::running;
  if (acknowledged && running) release_drained_nodes();
  if (view().open && (view().worker == 0 || (running && !wants_change()))) {
    waiting_since_ = now_;
    return;
  }
  if (!acknowledged) return;

  switch (view().phase) {
    case Phase::running:
      return view().copies.empty() ? interrupt() : begin(Phase::pause);
    case Phase::pause:
      return begin(Phase::mend);
    case Phase::mend:
      if (!view().dead_seats.empty()) return begin(Phase::recover);
      return view().copies.empty() ? adopt() : begin(Phase::sync);
    case Phase::recover:
    case Phase::sync:
      return adopt();
    case Phase::adopt:
      return resume();
  }
}

void Master::adopt() {
  Placement next = place(view(), moves_, tuning_.cycle_bytes);
  if (next.map.regions.size() > view().map.regions.size()) {
    announce("the pool grows to " + pool_size(next.map));
  }
  if (next.map != view().map) {
    view().map = std::move(next.map);
    map_changed();
  }
  moves_ = std::move(next.moves);
  view().copies.clear();
  for (const Move& move : moves_) view().copies.push_back(move.copy);
  begin(Phase::adopt);
}

void Master::resume() {
  // A removed node fences nobody, so an evicted gateway that trusts its lease could read old data
  // there. On shm the other nodes have killed it.
  const bool readers_may_live = view().settings.fabric != FabricKind::shm;
  if (change_removes_node_ && readers_may_live && now_ < evicted_leases_end_) {
    waiting_since_ = now_;
    return;
  }
  change_removes_node_ = false;
  evicted_leases_end_ = {};
  for (const DeadSeat& dead : std::exchange(view().dead_seats, {})) {
    record(fmt::format("recovered gateway {}", dead.member));
  }
  if (view().copies.empty()) record("the change is complete");
  begin(Phase::running);
}

void Master::release_drained_nodes() {
  for (Member& member : view().members) {
    if (!member.draining || !is_live_node(member) || is_in_use(view(), member.node)) continue;
    member.state = MemberState::drained;
    record(describe(member) + " is empty");
  }
}

void Master::map_changed() {
  std::set<NodeId> holders;
  for (const std::vector<RegionReplica>& replicas : view().map.regions) {
    for (const RegionReplica& replica : replicas) holders.insert(replica.node);
  }
  for (Member& member : view().members) {
    member.in_pool = member.is_node() && holders.contains(member.node);
  }
  record();
  view().map_epoch = view().epoch;
}

bool Master::wants_change() {
  if (!view().copies.empty()) return true;
  if (!placement_pending_) placement_pending_ = view().formed() && can_improve(view());
  return *placement_pending_;
}

bool Master::has_acknowledged(const Member& member) const {
  return member.state == MemberState::drained ||
         contacts_.at(member.id).acknowledged_step >= state_.view.step;
}

}  // namespace fusee
