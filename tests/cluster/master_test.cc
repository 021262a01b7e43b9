#include "master/master.h"

#include <gtest/gtest.h>

#include <deque>

#include "master/state_file.h"
#include "tests/support/temp_dir.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kCluster = 42;
constexpr ClusterSettings kSettings{FabricKind::tcp, 2, 2, 1000};

Profile node_profile(uint64_t token) {
  return {Role::memory_node, "node", token, FabricKind::tcp, "host:1", uint64_t{64} << 20};
}

// Each peer's connection id is also its token.
class MasterTest : public testing::Test {
 protected:
  void take(const Master::Effects& effects) {
    if (effects.state_changed) stored = master.state();
    EXPECT_EQ(stored, master.state()) << "a change was not announced for storing";
    for (const auto& [to, reply] : effects.replies)
      inbox[static_cast<uint64_t>(to)].push_back(reply);
  }
  void send(uint64_t peer, const Request& request) {
    take(master.receive(now, ConnectionId{peer}, request));
  }
  template <typename Expected>
  Expected ask(uint64_t peer, const Request& request) {
    inbox[peer].clear();
    send(peer, request);
    if (inbox[peer].empty()) throw std::runtime_error("no reply");
    return std::get<Expected>(inbox[peer].back());
  }
  void advance(Micros span) {
    const Micros end = now + span;
    while (master.next_deadline().value_or(Micros::max()) <= end) {
      now = master.next_deadline().value();
      take(master.tick(now));
    }
    now = end;
  }

  void join_node(uint64_t peer) { ids[peer] = ask<Joined>(peer, Join{node_profile(peer)}).member; }
  Seat join_gateway(uint64_t peer) {
    const auto joined = ask<Joined>(peer, Join{{.label = "gateway", .token = peer}});
    ids[peer] = joined.member;
    return joined.view.find(joined.member)->seat;
  }
  void renew(uint64_t peer) { send(peer, Renew{kCluster, ids[peer], view().epoch, view().epoch}); }
  void open_pool() {
    join_node(1);
    join_node(2);
    renew(1);
    renew(2);
  }

  const View& view() { return master.state().view; }
  MemberState state_of(uint64_t peer) { return view().find(ids[peer])->state; }
  std::vector<std::string> problems() { return ask<Status>(999, AskStatus{}).problems; }

  Micros now{};
  ClusterState stored = ClusterState::fresh(kSettings, kCluster, 7);
  Master master{stored, now};
  std::map<uint64_t, std::deque<Reply>> inbox;
  std::map<uint64_t, uint64_t> ids;
};

TEST_F(MasterTest, AdmitsGatewaysOnlyOnceEveryNodeHasTheMap) {
  const Join gateway{{.token = 10}};
  join_node(1);
  EXPECT_EQ(ask<Refusal>(10, gateway).reason, "the pool needs 2 memory nodes and has 1");
  join_node(2);
  EXPECT_EQ(view().map.regions.size(), 8U);
  renew(1);
  send(2, Renew{kCluster, ids[2], view().epoch, 0});
  EXPECT_TRUE(ask<Refusal>(10, gateway).temporary);
  EXPECT_EQ(problems().size(), 1U);
  renew(2);
  EXPECT_EQ(ask<Joined>(10, gateway).view.map, view().map);
  EXPECT_TRUE(problems().empty());
}

TEST_F(MasterTest, FormsThePoolFromLiveNodesOnly) {
  join_node(1);
  take(master.disconnect(now, ConnectionId{1}));
  join_node(2);
  EXPECT_FALSE(view().formed());
  join_node(3);
  EXPECT_TRUE(view().formed());
  EXPECT_FALSE(view().find(ids[1])->in_pool);
}

TEST_F(MasterTest, HoldsARenewalUntilTheViewChangesOrAQuarterLeasePasses) {
  open_pool();
  renew(1);
  inbox[1].clear();
  advance(249ms);
  EXPECT_TRUE(inbox[1].empty());
  advance(1ms);
  EXPECT_EQ(std::get<Renewed>(inbox[1].at(0)).view, std::nullopt);
  renew(1);
  join_gateway(10);
  EXPECT_EQ(std::get<Renewed>(inbox[1].at(1)).view, view());
}

TEST_F(MasterTest, ASilentMemberFailsAndIsLiveAgainWhenItRenews) {
  open_pool();
  advance(999ms);
  renew(1);
  EXPECT_EQ(state_of(2), MemberState::live);
  const uint64_t epoch = view().epoch;
  advance(1ms);
  EXPECT_EQ(state_of(2), MemberState::failed);
  EXPECT_EQ(view().epoch, epoch + 1);
  ASSERT_EQ(problems().size(), 1U);
  EXPECT_TRUE(problems()[0].starts_with("memory node 1 (node) has failed"));
  renew(2);
  EXPECT_TRUE(problems().empty());
}

TEST_F(MasterTest, ItsOwnPauseFailsNobodyWhoWasWaitingForIt) {
  open_pool();
  renew(1);
  now += 30s;
  take(master.tick(now));
  advance(500ms);
  EXPECT_EQ(state_of(1), MemberState::live);
}

TEST_F(MasterTest, OnlyTheLatestConnectionCounts) {
  open_pool();
  send(50, Renew{kCluster, ids[1], view().epoch});
  take(master.disconnect(now, ConnectionId{1}));
  EXPECT_EQ(state_of(1), MemberState::live);
  take(master.disconnect(now, ConnectionId{50}));
  EXPECT_EQ(state_of(1), MemberState::failed);
}

TEST_F(MasterTest, ASeatIsReusedOnlyAfterALeaveAndAnIdNever) {
  open_pool();
  const Seat crashed = join_gateway(10);
  take(master.disconnect(now, ConnectionId{10}));
  const Seat second = join_gateway(11);
  EXPECT_NE(second, crashed);
  ask<Left>(11, Leave{kCluster, ids[11]});
  ask<Left>(11, Leave{kCluster, ids[11]});
  EXPECT_EQ(join_gateway(12), second);
  EXPECT_GT(ids[12], ids[11]);
  EXPECT_FALSE(ask<Refusal>(11, Renew{kCluster, ids[11]}).temporary);
}

TEST_F(MasterTest, RefusesAGatewayWhenNoSeatIsFree) {
  open_pool();
  for (uint64_t i = 0; i < view().map.geometry.seats; ++i) join_gateway(100 + i);
  EXPECT_TRUE(ask<Refusal>(10, Join{{.token = 10}}).reason.starts_with("all 64 seats"));
}

TEST_F(MasterTest, ARepeatedJoinIsTheSameMember) {
  join_node(1);
  EXPECT_EQ(ask<Joined>(2, Join{node_profile(1)}).member, ids[1]);
  EXPECT_EQ(view().members.size(), 1U);
}

TEST_F(MasterTest, ALateNodeIsASpareAndAStoppedOneStaysAProblem) {
  open_pool();
  const PoolMap map = view().map;
  ask<Left>(2, Leave{kCluster, ids[2]});
  join_node(3);
  EXPECT_EQ(view().find(ids[3])->node, NodeId{2});
  EXPECT_FALSE(view().find(ids[3])->in_pool);
  EXPECT_EQ(view().map, map);
  ask<Refusal>(2, Renew{kCluster, ids[2]});
  EXPECT_EQ(state_of(2), MemberState::stopped);
  EXPECT_EQ(problems().size(), 1U);
}

TEST_F(MasterTest, RefusesStrangersAndUnusableNodes) {
  open_pool();
  const View before = view();
  ask<Refusal>(5, Renew{kCluster + 1, ids[1]});
  ask<Refusal>(5, Leave{kCluster + 1, ids[1]});
  Profile node = node_profile(5);
  node.bytes = 4096;
  ask<Refusal>(5, Join{node});
  node.fabric = FabricKind::shm;
  EXPECT_EQ(ask<Refusal>(5, Join{node}).reason, "the cluster runs on --fabric tcp, not shm");
  EXPECT_EQ(view(), before);
}

TEST_F(MasterTest, LabelsCannotForgeLogLines) {
  Profile node = node_profile(1);
  node.label = "a\n\x1b\xff";
  EXPECT_EQ(ask<Joined>(1, Join{node}).view.members.at(0).profile.label, "a???");
}

TEST_F(MasterTest, CarriesOnFromItsStateFile) {
  open_pool();
  const Seat seat = join_gateway(10);
  const test::TempDir dir;
  StateFile(dir.file("state")).store(stored, 1234);
  const StateFile::Contents contents = StateFile(dir.file("state")).load().value();
  EXPECT_EQ(contents.port, 1234);
  ASSERT_EQ(contents.state, stored);

  now += 1h;
  master = Master(contents.state, now);
  advance(999ms);
  EXPECT_TRUE(problems().empty());
  EXPECT_NE(join_gateway(11), seat);
  EXPECT_GT(ids[11], ids[10]);
}

TEST(StateFile, RefusesDamageOtherFormatsAndASecondMaster) {
  test::TempDir dir;
  const StateFile file(dir.file("state"));
  EXPECT_FALSE(file.load().has_value());
  EXPECT_THROW(StateFile(dir.file("state")), std::runtime_error);
  for (const char* bad : {"", R"({"format":1,"po)", R"({"format":2})"}) {
    dir.write("state", bad);
    EXPECT_THROW(std::ignore = file.load(), std::runtime_error) << bad;
  }
}

}  // namespace
}  // namespace fusee
