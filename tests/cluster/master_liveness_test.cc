// Whom the master removes, and whom it spares.
#include <gtest/gtest.h>

#include "tests/cluster/checks.h"
#include "tests/cluster/master_rig.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;

// Members 1 to 3 are the nodes, with two replicas of each region; 4 and 5 are gateways.
class Liveness : public testing::Test, protected MasterRig {
 protected:
  explicit Liveness(FabricKind fabric = FabricKind::tcp) : MasterRig({fabric, 3, 2, 1000}) {
    for (int i = 0; i < 3; ++i) add_node();
    settle();
    for (int i = 0; i < 2; ++i) add_gateway();
    settle();
  }

  void set_speaking(std::initializer_list<uint64_t> members, bool speaks) {
    for (const uint64_t member : members) peer(member).speaks = speaks;
  }
};

TEST_F(Liveness, ASilentMemberIsRemovedAfterItsLeaseAndRefusedForGood) {
  for (const uint64_t member : {5, 3}) {
    peer(member).speaks = false;
    run(999ms);
    EXPECT_TRUE(is_member(member));
    run(1ms);
    EXPECT_FALSE(is_member(member));
    peer(member).speaks = true;
    settle();
    EXPECT_TRUE(peer(member).refused);
  }
}

TEST_F(Liveness, AStoppedNodeIsAFailure) {
  leave(3);
  EXPECT_FALSE(is_member(3));
  settle();
  EXPECT_EQ(take_phases(), "pause mend adopt running");
  EXPECT_TRUE(
      mentions(problems(), "fewer than 2 replicas, some only 1. Start another memory node"));
}

TEST_F(Liveness, TheLastReplicasGetThreeLeasesToComeBack) {
  kill(3);
  settle();
  const PoolMap map = view().map;
  peer(2).speaks = false;
  run(3999ms);
  EXPECT_EQ(view().phase, Phase::pause);
  EXPECT_EQ(view().map, map);
  peer(2).speaks = true;
  settle();
  EXPECT_EQ(view().phase, Phase::running);
  EXPECT_EQ(fewest_replicas(), 1U);
}

TEST_F(Liveness, AfterThatTheirRegionsAreLost) {
  kill(3);
  kill(2);
  run(2999ms);
  EXPECT_TRUE(is_member(2));
  run(1ms);
  EXPECT_EQ(fewest_replicas(), 0U);
  EXPECT_EQ(view().phase, Phase::running);
  add_node();
  add_node();
  settle();
  EXPECT_TRUE(mentions(problems(), "4 of 12 regions (32"));
  EXPECT_TRUE(mentions(problems(), "start a new cluster"));
  EXPECT_FALSE(has(problems(), "fewer than")) << "the other regions are restored";
}

TEST_F(Liveness, AMasterThatIsCutOffRemovesNobody) {
  // Their leases end at different times, and they return at different times.
  for (const uint64_t member : {5, 1, 2, 4, 3}) {
    peer(member).speaks = false;
    run(60ms);
  }
  run(1min);
  EXPECT_TRUE(mentions(problems(), "Nobody is removed while no memory node is live"));
  for (const uint64_t member : {4, 2, 5, 1, 3}) {
    peer(member).speaks = true;
    run(700ms);
  }
  EXPECT_EQ(view().members.size(), 5U);
  EXPECT_EQ(problems(), "");
}

TEST_F(Liveness, APartitionThatEndsJustBeforeTheLeasesRemovesNobody) {
  set_speaking({1, 2, 3, 4, 5}, false);
  run(800ms);
  peer(2).speaks = true;
  run(700ms);
  set_speaking({1, 3, 4, 5}, true);
  run(3s);
  EXPECT_EQ(view().members.size(), 5U);
  EXPECT_EQ(problems(), "");
}

TEST_F(Liveness, NodesThatAreAlwaysLateDoNotShieldASilentGateway) {
  peer(5).speaks = false;
  for (int hiccup = 0; hiccup < 10; ++hiccup) {
    set_speaking({1, 2, 3}, false);
    run(700ms);
    set_speaking({1, 2, 3}, true);
    run(10ms);
  }
  EXPECT_FALSE(is_member(5));
}

TEST_F(Liveness, ThoseThatStayAwayAfterwardsAreRemoved) {
  set_speaking({1, 2, 3, 4, 5}, false);
  run(10s);
  set_speaking({1, 2, 4}, true);
  run(3s);
  EXPECT_EQ(view().members.size(), 3U);
  EXPECT_EQ(view().phase, Phase::running);
}

TEST_F(Liveness, AStalledMasterGivesFreshLeasesAndForgivesHangUps) {
  stall(30s);
  set_speaking({1, 5}, false);
  kill(5);
  run(999ms);
  EXPECT_EQ(view().members.size(), 5U);
  peer(1).speaks = true;
  run(1ms);
  EXPECT_TRUE(is_member(1));
  EXPECT_FALSE(is_member(5));
}

TEST_F(Liveness, ARestartedMasterGivesFreshLeasesAndLeavesAQuietClusterAlone) {
  const View before = view();
  stall(1h);
  restart_master();
  peer(5).speaks = false;
  run(999ms);
  EXPECT_GT(view().epoch, before.epoch);
  EXPECT_EQ(view().step, before.step);
  EXPECT_EQ(problems(), "gateway 5 (gateway) has not been heard since the master started.\n");
  run(1ms);
  EXPECT_EQ(problems(), "");
  EXPECT_FALSE(is_member(5));
}

TEST_F(Liveness, AGatewayThatHoldsUpAChangeIsEvicted) {
  peer(5).acknowledges = false;
  kill(add_gateway());
  run(14900ms);
  EXPECT_TRUE(is_member(5));
  run(400ms);
  EXPECT_TRUE(peer(5).refused);
  EXPECT_EQ(problems(), "");
}

TEST_F(Liveness, AStuckNodeGoesBeforeTheGatewaysThatWaitForIt) {
  peer(3).acknowledges = peer(4).acknowledges = false;
  kill(5);
  run(16s);
  EXPECT_TRUE(peer(3).refused);
  EXPECT_TRUE(is_member(4));
}

TEST_F(Liveness, NobodyIsEvictedForBeingBusyWhileNoChangeWaits) {
  const uint64_t busy = add_gateway();
  peer(busy).acknowledges = false;
  run(1min);
  add_node();
  run(14s);
  EXPECT_TRUE(is_member(busy));
  run(2s);
  EXPECT_FALSE(is_member(busy));
}

TEST_F(Liveness, RemovingANodeWaitsOutTheLeasesOfEvictedGateways) {
  kill(5);
  kill(3);
  run(999ms);
  EXPECT_EQ(view().phase, Phase::adopt);
  run(1ms);
  EXPECT_EQ(view().phase, Phase::running);
}

class LivenessOnShm : public Liveness {
 protected:
  LivenessOnShm() : Liveness(FabricKind::shm) {}
};

TEST_F(LivenessOnShm, EvictedGatewaysAreDeadSoNothingWaitsForTheirLeases) {
  kill(5);
  kill(3);
  settle();
  EXPECT_EQ(view().phase, Phase::running);
}

}  // namespace
}  // namespace fusee::test
