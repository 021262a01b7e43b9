#include "master/master.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/pool/ring.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

constexpr size_t kMaxLabelBytes = 100;
constexpr size_t kMaxAddressBytes = 300;

}  // namespace

Master::Master(ClusterState state, Micros now) : state_(std::move(state)), now_(now) {
  for (const Member& member : state_.view.members) contacts_[member.id].lease_end = now + lease();
}

Master::Effects Master::receive(Micros now, ConnectionId from, const Request& request) {
  now_ = now;
  // Replies keep the order of their requests.
  for (auto& [member, contact] : contacts_) {
    if (contact.connection == from) release(contact);
  }
  std::visit([&](const auto& message) { handle(from, message); }, request);
  return settle();
}

Master::Effects Master::disconnect(Micros now, ConnectionId connection) {
  now_ = now;
  for (Member& member : state_.view.members) {
    Contact& contact = contacts_.at(member.id);
    if (contact.connection != connection) continue;
    contact.connection.reset();
    contact.held.reset();
    fail(member, "its connection dropped");
  }
  return settle();
}

Master::Effects Master::tick(Micros now) {
  now_ = now;
  for (Member& member : state_.view.members) {
    const Contact& contact = contacts_.at(member.id);
    if (!contact.held && contact.lease_end <= now) fail(member, "its lease ran out");
  }
  return settle();
}

std::optional<Micros> Master::next_deadline() const {
  std::optional<Micros> next;
  for (const Member& member : state_.view.members) {
    if (member.state != MemberState::live) continue;
    const Contact& contact = contacts_.at(member.id);
    const Micros due = contact.held ? contact.held->until : contact.lease_end;
    next = std::min(next.value_or(due), due);
  }
  return next;
}

void Master::handle(ConnectionId from, const Join& join) {
  const std::vector<Member>& members = state_.view.members;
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
  effects_.replies.emplace_back(from, Joined{member, state_.view});
}

void Master::handle(ConnectionId from, const Renew& renew) {
  std::optional<Refusal> refusal = judge_cluster(renew.cluster_id);
  const Member* member = find(renew.member);
  if (!refusal && (member == nullptr || member->state == MemberState::stopped)) {
    refusal = {fmt::format("member {} is not in the cluster", renew.member)};
  }
  if (refusal) {
    effects_.replies.emplace_back(from, std::move(*refusal));
    return;
  }
  Contact& contact = hear_from(renew.member, from);
  contact.applied_epoch = renew.applied_epoch;
  contact.usage = renew.usage;
  contact.held = {now_ + hold(), renew.known_epoch};
}

void Master::handle(ConnectionId from, const Leave& leave) {
  if (std::optional<Refusal> refusal = judge_cluster(leave.cluster_id)) {
    effects_.replies.emplace_back(from, std::move(*refusal));
    return;
  }
  effects_.replies.emplace_back(from, Left{});
  Member* member = find(leave.member);
  if (member == nullptr || member->state == MemberState::stopped) return;
  release(contacts_.at(leave.member));
  if (member->in_pool) {
    member->state = MemberState::stopped;
    changed(describe(*member) + " stopped");
    return;
  }
  changed(describe(*member) + " left");
  contacts_.erase(leave.member);
  std::erase_if(state_.view.members, [&](const Member& each) { return each.id == leave.member; });
}

void Master::handle(ConnectionId from, const AskStatus& /*ask*/) {
  Status status{.view = state_.view, .problems = find_problems(state_.view)};
  for (const Member& member : state_.view.members) {
    status.usage.push_back(contacts_.at(member.id).usage);
  }
  effects_.replies.emplace_back(from, std::move(status));
}

std::optional<Refusal> Master::judge(const Profile& profile) const {
  const View& view = state_.view;
  if (profile.role == Role::gateway) {
    if (!view.open) return Refusal{describe_wait(view), /*temporary=*/true};
    if (free_seat()) return std::nullopt;
    return Refusal{fmt::format("all {} seats are held by gateways that are running or have failed",
                               view.map.geometry.seats)};
  }
  if (profile.fabric != view.settings.fabric) {
    return Refusal{fmt::format("the cluster runs on --fabric {}, not {}",
                               to_string(view.settings.fabric), to_string(profile.fabric))};
  }
  if (profile.role != Role::memory_node || profile.bytes < kMinNodeBytes ||
      profile.bytes > kMaxPoolBytes || profile.address.empty() ||
      profile.address != printable(profile.address, kMaxAddressBytes)) {
    return Refusal{"the node's size or address is invalid"};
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
    if (member.profile.role == Role::gateway) taken.insert(member.seat);
  }
  for (uint32_t number = 0; number < state_.view.map.geometry.seats; ++number) {
    if (const auto seat = static_cast<Seat>(number); !taken.contains(seat)) return seat;
  }
  return std::nullopt;
}

uint64_t Master::admit(const Profile& profile) {
  Member member{.id = state_.next_member++, .profile = profile};
  member.profile.label = printable(profile.label, kMaxLabelBytes);
  if (profile.role == Role::gateway) {
    member.seat = free_seat().value();
  } else {
    member.node = static_cast<NodeId>(state_.next_node++);
  }
  const bool spare = profile.role == Role::memory_node && state_.view.formed();
  changed(describe(member) + (spare ? " joined as a spare" : " joined"));
  return state_.view.members.emplace_back(std::move(member)).id;
}

Master::Contact& Master::hear_from(uint64_t member, ConnectionId connection) {
  Contact& contact = contacts_[member];
  release(contact);
  contact.connection = connection;
  contact.lease_end = now_ + lease();
  if (Member& record = *find(member); record.state == MemberState::failed) {
    record.state = MemberState::live;
    changed(describe(record) + " is live again");
  }
  return contact;
}

void Master::fail(Member& member, const char* cause) {
  if (member.state != MemberState::live) return;
  member.state = MemberState::failed;
  changed(describe(member) + " failed: " + cause);
}

void Master::form_pool() {
  View& view = state_.view;
  if (std::ranges::count_if(view.members, is_live_node) < view.settings.memnodes) return;
  std::vector<RingNode> nodes;
  for (Member& member : view.members) {
    member.in_pool = is_live_node(member);
    if (member.in_pool) nodes.push_back({member.node, member.profile.bytes});
  }
  const uint64_t smallest = std::ranges::min(nodes, {}, &RingNode::bytes).bytes;
  view.map = place_regions(
      Geometry::for_node_size(smallest, view.settings.replicas, view.map.geometry.hash_seed),
      nodes);
  changed(fmt::format("formed a pool of {}, replicas: {}",
                      format_size(view.map.regions.size() * view.map.geometry.region_bytes),
                      view.settings.replicas));
  state_.formed_epoch = view.epoch;
}

void Master::open_pool() {
  state_.view.open = std::ranges::all_of(state_.view.members, [this](const Member& member) {
    return !member.in_pool || contacts_.at(member.id).applied_epoch >= state_.formed_epoch;
  });
  if (state_.view.open) changed("the pool is open to gateways");
}

void Master::release(Contact& contact) {
  const std::optional<HeldRenewal> held = std::exchange(contact.held, std::nullopt);
  if (!held || !contact.connection) return;
  Renewed renewed;
  if (held->known_epoch < state_.view.epoch) renewed.view = state_.view;
  effects_.replies.emplace_back(*contact.connection, std::move(renewed));
  // A member cannot renew while it waits for this reply, so a late one is not held against it.
  contact.lease_end = std::max(contact.lease_end, now_ + lease() - hold());
}

void Master::changed(std::string event) {
  ++state_.view.epoch;
  effects_.state_changed = true;
  effects_.events.push_back(std::move(event));
}

Master::Effects Master::settle() {
  if (!state_.view.formed()) form_pool();
  if (state_.view.formed() && !state_.view.open) open_pool();
  for (auto& [member, contact] : contacts_) {
    const std::optional<HeldRenewal>& held = contact.held;
    if (held && (held->until <= now_ || held->known_epoch < state_.view.epoch)) release(contact);
  }
  return std::exchange(effects_, {});
}

Member* Master::find(uint64_t member) {
  const auto found = std::ranges::find(state_.view.members, member, &Member::id);
  return found == state_.view.members.end() ? nullptr : &*found;
}

Micros Master::lease() const {
  return std::chrono::milliseconds(state_.view.settings.lease_ms);
}

}  // namespace fusee
