#include "master/master.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/runtime/log.h"
#include "master/problems.h"

namespace fusee {
namespace {

constexpr size_t kMaxLabelBytes = 100;
constexpr size_t kMaxAddressBytes = 300;
// No epoch is announced this far beyond the stored one, so a restart skips this many.
constexpr uint64_t kUnstoredEpochs = 1000;

Refusal removal_of(uint64_t member) {
  return {.reason = fmt::format("member {} was removed from the cluster, because it was silent for "
                                "too long, lost its connection or held up a change",
                                member),
          .removed = true};
}

}  // namespace

Master::Master(ClusterState state, Micros now, const MasterTuning& tuning)
    : state_(std::move(state)), tuning_(tuning), now_(now), waiting_since_(now) {
  if (view().next_member == 1) return;
  view().epoch += kUnstoredEpochs;
  record();
  for (Member& member : view().members) {
    if (member.state == MemberState::failed) member.state = MemberState::live;
    contacts_[member.id].lease_end = now + lease();
  }
  lose_regions_from_ = now + 3 * lease();
  if (view().phase == Phase::running && view().copies.empty()) return;
  change_removes_node_ = true;
  if (!view().dead_seats.empty()) evicted_leases_end_ = now + lease();
  interrupt();
}

Master::Effects Master::receive(Micros now, ConnectionId from, const ControlRequest& request) {
  set_time(now);
  // Replies keep the order of their requests.
  for (auto& [member, contact] : contacts_) {
    if (contact.connection == from) release(contact);
  }
  std::visit([&](const auto& message) { handle(from, message); }, request);
  return settle();
}

Master::Effects Master::disconnect(Micros now, ConnectionId connection) {
  set_time(now);
  for (Member& member : view().members) {
    Contact& contact = contacts_.at(member.id);
    if (contact.connection != connection) continue;
    contact.connection.reset();
    contact.held.reset();
    if (now_ >= trust_drops_from_) fail(member, "failed: its connection dropped");
  }
  return settle();
}

Master::Effects Master::tick(Micros now) {
  set_time(now);
  fail_the_silent();
  fail_laggards();
  return settle();
}

std::optional<Micros> Master::next_deadline() const {
  if (contacts_.empty()) return std::nullopt;
  Micros next = now_ + hold();
  for (const Member& member : state_.view.members) {
    const Contact& contact = contacts_.at(member.id);
    if (contact.held) {
      next = std::min(next, contact.held->until);
    } else if (!is_missing(member)) {
      next = std::min(next, contact.lease_end);
    }
  }
  for (const Micros time : {remove_from_, lose_regions_from_, evicted_leases_end_}) {
    if (time > now_) next = std::min(next, time);
  }
  return std::max(next, now_);
}

void Master::handle(ConnectionId from, const Join& join) {
  const std::vector<Member>& members = view().members;
  const auto earlier = std::ranges::find(members, join.profile.token,
                                         [](const Member& member) { return member.profile.token; });
  if (earlier == members.end()) {
    if (std::optional<Refusal> refusal = judge(join.profile)) {
      effects_.replies.emplace_back(from, std::move(*refusal));
      return;
    }
  }
  const uint64_t member = earlier == members.end() ? admit(join.profile) : earlier->id;
  hear_from(member, from);
  effects_.replies.emplace_back(from, Joined{member, view()});
}

void Master::handle(ConnectionId from, const Renew& renew) {
  std::optional<Refusal> refusal = judge_cluster(renew.cluster_id);
  const Member* member = find(renew.member);
  if (!refusal && (member == nullptr || member->state == MemberState::stopped)) {
    refusal = removal_of(renew.member);
  }
  if (refusal) {
    effects_.replies.emplace_back(from, std::move(*refusal));
    return;
  }
  Contact& contact = contacts_.at(renew.member);
  contact.acknowledged_step = std::max(contact.acknowledged_step, renew.acknowledged_step);
  contact.usage = renew.usage;
  hear_from(renew.member, from);
  contact.held = {now_ + hold(), renew.known_epoch};
}

void Master::handle(ConnectionId from, const Leave& leave) {
  if (std::optional<Refusal> refusal = judge_cluster(leave.cluster_id)) {
    effects_.replies.emplace_back(from, std::move(*refusal));
    return;
  }
  effects_.replies.emplace_back(from, Left{});
  Member* member = find(leave.member);
  if (member == nullptr) return;
  if (member->is_node() && is_in_use(view(), member->node)) {
    return fail(*member, "stopped", MemberState::stopped);
  }
  // The record of what a gateway wrote to the copied regions goes with it.
  const bool spoils_copies = member->is_gateway() && !view().copies.empty();
  const bool was_working = view().worker == member->id && view().phase != Phase::running;
  record(describe(*member) + " left");
  erase_member(leave.member);
  if (spoils_copies || was_working) must_interrupt_ = true;
}

void Master::handle(ConnectionId from, const AskStatus& /*ask*/) {
  Status status{.view = view()};
  if (wants_change()) status.regions_to_copy = count_moves(view());
  status.problems = find_problems(view(), wants_change(), status.regions_to_copy);
  for (const Member& member : view().members) {
    const Contact& contact = contacts_.at(member.id);
    status.usage.push_back(contact.usage);
    if (contact.first_heard > now_ && !is_missing(member)) {
      status.problems.push_back(describe(member) + " has not been heard since the master started.");
    }
  }
  effects_.replies.emplace_back(from, std::move(status));
}

void Master::handle(ConnectionId from, const Drain& drain) {
  if (std::optional<std::string> obstacle = obstacle_to_drain(view(), drain.node)) {
    effects_.replies.emplace_back(from, Refusal{std::move(*obstacle)});
    return;
  }
  if (Member& member = *find(view().find(drain.node)->id); !member.draining) {
    member.draining = true;
    record("draining " + describe(member));
  }
  handle(from, AskStatus{});
}

std::optional<Refusal> Master::judge(const Profile& profile) const {
  const View& view = state_.view;
  if (profile.role == Role::gateway) {
    if (profile.address != printable(profile.address, kMaxAddressBytes)) {
      return Refusal{"the gateway's bus address is invalid"};
    }
    if (!view.open) return Refusal{describe_wait(view), /*temporary=*/true};
    if (free_seat()) return std::nullopt;
    return Refusal{fmt::format("all {} seats are held by gateways that are running or have failed",
                               view.map.geometry.seats),
                   /*temporary=*/!view.dead_seats.empty()};
  }
  if (profile.fabric != view.settings.fabric) {
    return Refusal{fmt::format("the cluster runs on --fabric {}, not {}",
                               to_string(view.settings.fabric), to_string(profile.fabric))};
  }
  const uint64_t least_bytes = tuning_.geometry ? tuning_.geometry->region_bytes : kMinNodeBytes;
  if (profile.role != Role::memory_node || profile.bytes < least_bytes ||
      profile.bytes > kMaxPoolBytes || profile.address.empty() ||
      profile.address != printable(profile.address, kMaxAddressBytes)) {
    return Refusal{"the node's size or address is invalid"};
  }
  if (view.formed() && profile.bytes < view.map.geometry.region_bytes) {
    return Refusal{"this cluster's nodes need a --memory of at least " +
                   format_size(view.map.geometry.region_bytes)};
  }
  if (state_.next_node >= kMaxNodeIds) return Refusal{"the cluster has used up its node ids"};
  return std::nullopt;
}

std::optional<Refusal> Master::judge_cluster(uint64_t cluster_id) const {
  if (cluster_id == state_.view.cluster_id) return std::nullopt;
  return Refusal{fmt::format(
      "it runs cluster {:016x}, not {:016x}; restart it with this cluster's --state-file",
      state_.view.cluster_id, cluster_id)};
}

std::optional<Seat> Master::free_seat() const {
  std::set<Seat> taken;
  for (const Member& member : state_.view.members) {
    if (member.is_gateway()) taken.insert(member.seat);
  }
  for (const DeadSeat& dead : state_.view.dead_seats) taken.insert(dead.seat);
  for (uint32_t number = 0; number < state_.view.map.geometry.seats; ++number) {
    if (const auto seat = static_cast<Seat>(number); !taken.contains(seat)) return seat;
  }
  return std::nullopt;
}

uint64_t Master::admit(const Profile& profile) {
  Member member{.id = view().next_member++, .profile = profile};
  member.profile.label = printable(profile.label, kMaxLabelBytes);
  if (member.is_gateway()) {
    member.seat = free_seat().value();
    if (view().worker == 0) view().worker = member.id;
  } else {
    member.node = static_cast<NodeId>(state_.next_node++);
  }
  record(describe(member) + " joined");
  return view().members.emplace_back(std::move(member)).id;
}

// The oldest gateway is the worker, so the worker changes only when it goes.
void Master::erase_member(uint64_t member) {
  if (const Contact& contact = contacts_.at(member); contact.held && contact.connection) {
    effects_.replies.emplace_back(*contact.connection, removal_of(member));
  }
  contacts_.erase(member);
  std::vector<Member>& members = view().members;
  std::erase_if(members, [member](const Member& each) { return each.id == member; });
  const auto oldest = std::ranges::find_if(members, &Member::is_gateway);
  view().worker = oldest == members.end() ? 0 : oldest->id;
}

void Master::release(Contact& contact) {
  const std::optional<HeldRenewal> held = std::exchange(contact.held, std::nullopt);
  if (!held || !contact.connection) return;
  Renewed renewed;
  if (held->known_epoch < view().epoch) {
    if (!published_ || published_->epoch != view().epoch) {
      published_ = std::make_shared<const View>(view());
    }
    renewed = {published_, held->known_epoch >= view().map_epoch};
  }
  effects_.replies.emplace_back(*contact.connection, std::move(renewed));
  // A member need not renew while it waits for this reply, so a late one is not held against it.
  contact.lease_end = std::max(contact.lease_end, now_ + lease() - hold());
}

void Master::announce(std::string event) {
  if (++view().epoch - stored_epoch_ >= kUnstoredEpochs) effects_.state_changed = true;
  placement_pending_.reset();
  if (!event.empty()) effects_.events.push_back(std::move(event));
}

void Master::record(std::string event) {
  announce(std::move(event));
  effects_.state_changed = true;
}

Master::Effects Master::settle() {
  remove_the_missing();
  if (std::exchange(must_interrupt_, false)) interrupt();
  view().formed() ? advance() : form_pool();
  for (auto& [member, contact] : contacts_) {
    const std::optional<HeldRenewal>& held = contact.held;
    if (held && (held->until <= now_ || held->known_epoch < view().epoch)) release(contact);
  }
  if (effects_.state_changed) stored_epoch_ = view().epoch;
  return std::exchange(effects_, {});
}

Member* Master::find(uint64_t member) {
  const auto found = std::ranges::find(view().members, member, &Member::id);
  return found == view().members.end() ? nullptr : &*found;
}

}  // namespace fusee
