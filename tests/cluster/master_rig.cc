#include "tests/cluster/master_rig.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "master/state_store.h"

namespace fusee::test {
namespace {

using Frame = std::pair<NodeId, uint32_t>;
using Replicas = std::vector<RegionReplica>;

constexpr int kMostRounds = 100'000;

std::multiset<Frame> frames_in_use(const View& view) {
  std::multiset<Frame> frames;
  for (const Replicas& replicas : view.map.regions) {
    for (const RegionReplica& replica : replicas) frames.emplace(replica.node, replica.frame);
  }
  for (const RegionCopy& copy : view.copies) frames.emplace(copy.target.node, copy.target.frame);
  return frames;
}

Phase phase_after(const View& view) {
  switch (view.phase) {
    case Phase::running:
      return Phase::pause;
    case Phase::pause:
      return Phase::mend;
    case Phase::mend:
      if (!view.dead_seats.empty()) return Phase::recover;
      return view.copies.empty() ? Phase::adopt : Phase::sync;
    case Phase::adopt:
      return Phase::running;
    default:
      return Phase::adopt;
  }
}

}  // namespace

MasterRig::MasterRig(const ClusterSettings& settings, const MasterTuning& tuning)
    : tuning_(tuning),
      stored_(ClusterState::fresh(settings, kRigCluster, 7)),
      master_(stored_, now_, tuning),
      last_(stored_.view) {}

uint64_t MasterRig::add_node(uint64_t frames, bool standby) {
  return join({Role::memory_node, "node", 0, view().settings.fabric, "host:1",
               frames * kRigRegionBytes, standby});
}

uint64_t MasterRig::add_gateway() {
  return join({.label = "gateway"});
}

uint64_t MasterRig::join(Profile profile) {
  profile.token = connections_ + 1;
  const ControlReply reply = ask(Join{profile});
  const auto* joined = std::get_if<Joined>(&reply);
  if (joined == nullptr) return 0;
  EXPECT_FALSE(peers_.contains(joined->member));
  peers_[joined->member] = {.profile = profile,
                            .connection = ConnectionId{connections_},
                            .view = joined->view,
                            .lease_end = now_ + view().lease()};
  return joined->member;
}

void MasterRig::kill(uint64_t member) {
  peer(member).gone = true;
  take(master_.disconnect(now_, peer(member).connection));
}

void MasterRig::leave(uint64_t member) {
  peer(member).gone = true;
  peer(member).lease_end = {};
  EXPECT_TRUE(std::holds_alternative<Left>(ask(Leave{kRigCluster, member})));
}

void MasterRig::restart_master() {
  master_ = Master(decode_state(encode_state(stored_)), now_, tuning_);
  for (auto& [id, peer] : peers_) {
    peer.connection = ConnectionId{++connections_};
    peer.unanswered.clear();
    peer.inbox.clear();
  }
  take(master_.tick(now_));
}

ControlReply MasterRig::ask(const ControlRequest& request) {
  other_replies_.clear();
  take(master_.receive(now_, ConnectionId{++connections_}, request));
  return other_replies_.at(0);
}

bool MasterRig::let_speak(uint64_t member) {
  Peer& self = peer(member);
  if (self.gone || !self.speaks) return false;
  for (; !self.inbox.empty(); self.inbox.pop_front(), self.unanswered.pop_front()) {
    if (const auto* refusal = std::get_if<Refusal>(&self.inbox.front())) {
      EXPECT_TRUE(refusal->removed);
      self.gone = self.refused = true;
      return false;
    }
    const auto& renewed = std::get<Renewed>(self.inbox.front());
    self.lease_end = self.unanswered.front() + view().lease();
    if (!renewed.view) continue;
    EXPECT_TRUE(!renewed.same_map || renewed.view->map == self.view.map);
    self.view = *renewed.view;
  }
  const bool has_news = self.acknowledges && self.acknowledged.step < self.view.step;
  if (!has_news && !self.unanswered.empty()) return false;
  if (has_news) self.acknowledged = self.view;
  self.unanswered.push_back(now_);
  take(master_.receive(now_, self.connection,
                       Renew{kRigCluster, member, self.view.epoch, self.acknowledged.step}));
  return true;
}

void MasterRig::settle(std::optional<Phase> stop_at) {
  for (int round = 0; round < kMostRounds; ++round) {
    bool spoke = false;
    for (const auto& [id, peer] : peers_) {
      if (view().phase == stop_at) return;
      spoke |= let_speak(id);
    }
    if (!spoke) return;
  }
  throw std::runtime_error("the master never comes to rest");
}

void MasterRig::run(Micros span) {
  const Micros end = now_ + span;
  for (settle(); master_.next_deadline().value_or(Micros::max()) <= end; settle()) {
    now_ = std::max(now_, master_.next_deadline().value());
    take(master_.tick(now_));
  }
  now_ = end;
}

size_t MasterRig::replicas_on(uint64_t member) {
  size_t count = 0;
  for (const Replicas& replicas : view().map.regions) {
    count += std::ranges::count(replicas, node(member), &RegionReplica::node);
  }
  return count;
}

size_t MasterRig::fewest_replicas() const {
  return std::ranges::min(view().map.regions, {}, &Replicas::size).size();
}

std::string MasterRig::problems() {
  const ControlReply reply = ask(AskStatus{});
  std::string text;
  for (const std::string& problem : std::get<Status>(reply).problems) text += problem + "\n";
  return text;
}

void MasterRig::take(const Master::Effects& effects) {
  if (effects.state_changed) {
    stored_ = master_.state();
    ++stores_;
  }
  for (const auto& [to, reply] : effects.replies) {
    const auto found =
        std::ranges::find(peers_, to, [](auto& each) { return each.second.connection; });
    if (found == peers_.end()) {
      other_replies_.push_back(reply);
    } else {
      found->second.inbox.push_back(reply);
    }
  }
  if (view() == last_) return;
  check_view();
  if (view().step != last_.step && last_.formed()) {
    check_step();
    check_placement();
    check_seats();
  }
  last_ = view();
}

void MasterRig::check_view() const {
  const View& now = view();
  EXPECT_NO_THROW(validate(now));
  EXPECT_GT(now.epoch, last_.epoch);
  EXPECT_GE(now.step, last_.step);
  EXPECT_TRUE(stored_.view.map == now.map && stored_.view.dead_seats == now.dead_seats &&
              std::ranges::equal(stored_.view.members, now.members, {}, &Member::id, &Member::id))
      << "an irrevocable change was not stored";
  if (now.step == last_.step) {
    EXPECT_TRUE(now.map == last_.map && now.phase == last_.phase && now.copies == last_.copies &&
                now.dead_seats == last_.dead_seats);
  }
  if (now.worker != last_.worker && last_.worker != 0) {
    const bool quiet = now.phase == Phase::running && now.copies.empty();
    EXPECT_TRUE(quiet || (now.phase == Phase::pause && now.step != last_.step));
  }
  EXPECT_EQ(now.worker != 0, std::ranges::any_of(now.members, &Member::is_gateway));
  for (uint64_t id = 1; id < last_.next_member; ++id) {
    EXPECT_GE(is_fenced(now, id), is_fenced(last_, id));
  }
  std::multiset<Seat> seats;
  for (const Member& member : now.members) {
    if (member.is_gateway()) seats.insert(member.seat);
  }
  for (const DeadSeat& dead : now.dead_seats) seats.insert(dead.seat);
  EXPECT_EQ(std::ranges::adjacent_find(seats), seats.end());
}

void MasterRig::check_step() {
  const View& now = view();
  phases_ += (phases_.empty() ? "" : " ") + std::string(to_string(now.phase));
  const bool interrupts = now.phase == Phase::pause && now.copies.empty();
  if (interrupts) return;
  EXPECT_EQ(now.phase, phase_after(last_));
  EXPECT_NE(now.worker, 0U);
  EXPECT_TRUE(now.phase == Phase::adopt || (now.copies == last_.copies && now.map == last_.map));
  for (const Member& member : now.members) {
    if (member.state == MemberState::drained) continue;
    EXPECT_EQ(peer(member.id).acknowledged.step, last_.step) << "member " << member.id;
  }
}

void MasterRig::check_placement() {
  const View& now = view();
  const std::multiset<Frame> frames = frames_in_use(now);
  const std::multiset<Frame> earlier = frames_in_use(last_);
  EXPECT_EQ(std::ranges::adjacent_find(frames), frames.end()) << "a frame is used twice";
  ASSERT_GE(now.map.regions.size(), last_.map.regions.size());
  const auto expect_wiped = [&](const RegionReplica& place) {
    EXPECT_FALSE(earlier.contains({place.node, place.frame})) << "a frame was reused too early";
  };
  for (uint32_t region = 0; region < now.map.regions.size(); ++region) {
    const Replicas& replicas = now.map.regions[region];
    for (const RegionReplica& replica : replicas) {
      EXPECT_EQ(std::ranges::count(replicas, replica.node, &RegionReplica::node), 1);
    }
    if (region >= last_.map.regions.size()) {
      EXPECT_EQ(replicas.size(), now.settings.replicas);
      std::ranges::for_each(replicas, expect_wiped);
      continue;
    }
    Replicas survivors = last_.map.regions[region];
    node_removed_ |= std::erase_if(survivors, [&](const RegionReplica& replica) {
                       return now.find(replica.node) == nullptr;
                     }) > 0;
    if (now.phase != Phase::adopt) {
      EXPECT_EQ(replicas, survivors);
      continue;
    }
    EXPECT_GE(replicas.size(), survivors.size());
    for (const RegionReplica& replica : replicas) {
      if (std::ranges::count(survivors, replica) > 0) continue;
      ++copies_made_;
      EXPECT_EQ(last_.phase, Phase::sync);
      EXPECT_EQ(std::ranges::count(last_.copies, RegionCopy{region, replica}), 1);
    }
  }
  if (now.phase != Phase::adopt) return;
  EXPECT_LE(now.copies.size(), std::max<uint64_t>(tuning_.cycle_bytes / kRigRegionBytes, 1));
  for (const RegionCopy& copy : now.copies) {
    expect_wiped(copy.target);
    EXPECT_FALSE(now.map.regions[copy.region].empty());
  }
}

void MasterRig::check_seats() {
  const View& now = view();
  if (now.phase == Phase::pause) recovered_ = false;
  if (now.phase == Phase::recover) recovered_ = true;
  if (now.phase != Phase::running) {
    for (const DeadSeat& dead : last_.dead_seats) {
      EXPECT_EQ(std::ranges::count(now.dead_seats, dead), 1);
    }
    return;
  }
  EXPECT_TRUE(now.dead_seats.empty());
  EXPECT_TRUE(recovered_ || last_.dead_seats.empty());
  if (!std::exchange(node_removed_, false) || now.settings.fabric == FabricKind::shm) return;
  for (const DeadSeat& dead : last_.dead_seats) {
    EXPECT_LE(peer(dead.member).lease_end, now_) << "it could still read a removed node";
  }
}

}  // namespace fusee::test
