// Who is removed, and when. Removal is for good, so it waits wherever the fault may be the
// master's own, and wherever it would destroy data.
#include <fmt/core.h>

#include <algorithm>

#include "master/master.h"

namespace fusee {
namespace {

constexpr int kGraceLeases = 3;
// The log of a huge write takes long to walk, and the next worker would only start again.
constexpr int kRecoveryPatience = 40;
// The slowest copying that is not taken for a stuck worker.
constexpr uint64_t kLeastCopyBytesPerSecond = uint64_t{4} << 20;

bool removal_loses_regions(const View& view) {
  const auto missing = [&](const RegionReplica& replica) {
    return is_missing(*view.find(replica.node));
  };
  return std::ranges::any_of(view.map.regions, [&](const std::vector<RegionReplica>& replicas) {
    return !replicas.empty() && std::ranges::all_of(replicas, missing);
  });
}

}  // namespace

void Master::set_time(Micros now) {
  const Micros gap = now - std::exchange(now_, now);
  if (gap <= 2 * hold() || contacts_.empty()) return;
  effects_.events.push_back(
      fmt::format("the master was stalled for {} ms; every lease starts anew", gap.count() / 1000));
  grant_fresh_leases();
  remove_from_ = std::max(remove_from_, now_ + lease());
  lose_regions_from_ += gap;
}

// Members hang up on a master that does not answer, so for a while that is no sign of death.
void Master::grant_fresh_leases() {
  for (auto& [member, contact] : contacts_) contact.lease_end = now_ + lease();
  trust_drops_from_ = now_ + lease();
  waiting_since_ = now_;
}

Master::Contact& Master::hear_from(uint64_t member, ConnectionId connection) {
  Contact& contact = contacts_[member];
  Member& entry = *find(member);
  // A partition may end before any lease has, and the others may still be some way behind. Nodes
  // that are always late must not keep the dead from being removed.
  if (entry.is_node() && view().formed() && !hears_a_node()) {
    cut_off_ |= now_ >= std::exchange(forgive_silence_from_, now_ + (kGraceLeases + 1) * lease());
  }
  release(contact);
  contact.connection = connection;
  contact.lease_end = now_ + lease();
  contact.first_heard = std::min(contact.first_heard, now_);
  if (entry.state == MemberState::failed && contact.acknowledged_step >= contact.overdue_step) {
    entry.state = MemberState::live;
    announce(describe(entry) + " is live again");
    // Those that went missing with it may be close behind.
    remove_from_ = std::max(remove_from_, now_ + lease());
  }
  return contact;
}

void Master::fail(Member& member, const std::string& cause, MemberState state) {
  if (is_missing(member)) return;
  member.state = state;
  announce(describe(member) + " " + cause);
  if (member.is_node() && !is_in_use(view(), member.node)) return;
  must_interrupt_ = true;
  if (member.is_node()) lose_regions_from_ = now_ + kGraceLeases * lease();
}

void Master::fail_the_silent() {
  for (Member& member : view().members) {
    const Contact& contact = contacts_.at(member.id);
    if (!contact.held && contact.lease_end <= now_) fail(member, "failed: its lease ran out");
  }
}

void Master::fail_laggards() {
  const bool copying = view().phase == Phase::running || view().phase == Phase::sync;
  const std::chrono::seconds copy_time(view().copies.size() * view().map.geometry.region_bytes /
                                       kLeastCopyBytesPerSecond);
  // Nodes first: a gateway may only be waiting for one of them.
  for (const Role role : {Role::memory_node, Role::gateway}) {
    if (std::ranges::any_of(view().members, is_missing)) return;
    for (Member& member : view().members) {
      if (member.profile.role != role || has_acknowledged(member)) continue;
      Contact& contact = contacts_.at(member.id);
      Micros limit = tuning_.acknowledge_limit;
      if (copying && member.id == view().worker) limit += copy_time;
      if (view().phase == Phase::recover && member.id == view().worker) limit *= kRecoveryPatience;
      if (now_ - limit < std::max(waiting_since_, contact.first_heard)) continue;
      contact.overdue_step = view().step;
      fail(member, fmt::format("failed: it did not acknowledge `{}`", to_string(view().phase)));
    }
  }
}

// A healthy member always has most of its lease left. When the master is cut off, the others have
// little left by the time that the first runs out.
bool Master::hears_a_node() const {
  return std::ranges::any_of(state_.view.members, [this](const Member& member) {
    return is_live_node(member) && contacts_.at(member.id).lease_end - now_ > lease() / 2;
  });
}

void Master::remove_the_missing() {
  if (cut_off_ && hears_a_node()) {
    cut_off_ = false;
    grant_fresh_leases();
    remove_from_ = now_ + kGraceLeases * lease();
  }
  std::vector<Member> missing;
  std::ranges::copy_if(view().members, std::back_inserter(missing), is_missing);
  if (missing.empty()) {
    remove_from_ = {};
    return;
  }
  if (view().formed() && !hears_a_node()) cut_off_ = true;
  if (cut_off_ || now_ < remove_from_) return;

  const bool spare_nodes = now_ < lose_regions_from_ && removal_loses_regions(view());
  for (const Member& member : missing) {
    if (member.is_gateway()) {
      evict_gateway(member);
    } else if (!spare_nodes) {
      remove_node(member);
    }
  }
}

void Master::evict_gateway(const Member& member) {
  evicted_leases_end_ = std::max(evicted_leases_end_, contacts_.at(member.id).lease_end);
  view().dead_seats.push_back({member.id, member.seat});
  erase_member(member.id);
  record("evicted " + describe(member));
  must_interrupt_ = true;
}

void Master::remove_node(const Member& member) {
  const bool was_in_use = is_in_use(view(), member.node);
  erase_member(member.id);
  record("removed " + describe(member));
  if (was_in_use) {
    size_t lost = 0;
    for (std::vector<RegionReplica>& replicas : view().map.regions) {
      const auto on_it = [&](const RegionReplica& replica) { return replica.node == member.node; };
      if (std::erase_if(replicas, on_it) > 0 && replicas.empty()) ++lost;
    }
    if (lost > 0) effects_.events.push_back(fmt::format("{} regions were lost with it", lost));
    map_changed();
    change_removes_node_ = must_interrupt_ = true;
  }
  for (Member& other : view().members) {
    if (!other.draining || !other.in_pool) continue;
    if (const std::optional<std::string> obstacle = obstacle_to_drain(view(), other.node)) {
      other.draining = false;
      record(fmt::format("no longer draining {}: {}", describe(other), *obstacle));
    }
  }
}

}  // namespace fusee
