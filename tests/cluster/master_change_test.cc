// The steps of a change, and where regions go.
#include <gtest/gtest.h>

#include "tests/cluster/checks.h"
#include "tests/cluster/master_rig.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kFrames = 12;

// Members 1 to 3 are the nodes, each with all 12 regions; 4, the worker, and 5 are gateways.
class Change : public testing::Test, protected MasterRig {
 protected:
  Change() : MasterRig({FabricKind::tcp, 3, 3, 1000}) {
    for (int i = 0; i < 3; ++i) add_node(kFrames);
    settle();
    for (int i = 0; i < 2; ++i) add_gateway();
    settle();
  }

  // Stops while the first regions are on their way to the node that it returns.
  uint64_t start_copying() {
    kill(3);
    const uint64_t replacement = add_node(kFrames);
    settle(Phase::running);
    EXPECT_EQ(view().copies.size(), 8U);
    std::ignore = take_phases();
    return replacement;
  }
  size_t primaries_on(uint64_t member) {
    return std::ranges::count(view().map.regions, node(member),
                              [](const auto& replicas) { return replicas[0].node; });
  }
  std::string refusal_to_drain(NodeId node) { return std::get<Refusal>(ask(Drain{node})).reason; }
};

TEST_F(Change, AGatewaysFailureIsRecoveredByTheWorkerWithTwoStores) {
  const uint64_t stores_before = stores();
  const Seat seat = view().find(4)->seat;
  kill(4);
  settle(Phase::recover);
  EXPECT_TRUE(plan_for(view(), 5).worker);
  EXPECT_EQ(plan_for(view(), 5).dead_seats, std::vector{seat});
  EXPECT_TRUE(mentions(problems(), "gateway 4 has failed and is not recovered yet"));
  settle();
  EXPECT_EQ(take_phases(), "pause mend recover adopt running");
  EXPECT_EQ(stores() - stores_before, 2U);
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, AFailureRestartsAChangeAndItsSeatsAreRecoveredAgain) {
  kill(5);
  settle(Phase::adopt);
  kill(3);
  run(1s);
  EXPECT_EQ(take_phases(), "pause mend recover adopt pause mend recover adopt running");
}

TEST_F(Change, WaitsForEveryoneAndForWhoeverJoinsButNotForWhoeverLeaves) {
  kill(3);
  settle(Phase::mend);
  const uint64_t step = view().step;
  const uint64_t gateway = add_gateway();
  const uint64_t spare = add_node(kFrames);
  peer(gateway).acknowledges = peer(spare).acknowledges = false;
  run(1s);
  leave(gateway);
  run(1s);
  EXPECT_EQ(view().step, step);
  peer(spare).acknowledges = true;
  settle();
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, WithoutAGatewayItWaitsForTheFirstToJoin) {
  leave(5);
  kill(4);
  run(1min);
  EXPECT_EQ(take_phases(), "pause");
  EXPECT_TRUE(mentions(problems(), "Recovery needs a gateway"));
  const uint64_t first = add_gateway();
  EXPECT_TRUE(plan_for(peer(first).view, first).worker);
  settle();
  EXPECT_EQ(take_phases(), "mend recover adopt running");
}

TEST_F(Change, AWorkerThatLeavesMidwayRestartsIt) {
  kill(3);
  settle(Phase::mend);
  leave(4);
  settle();
  EXPECT_EQ(take_phases(), "pause mend pause mend adopt running");
}

TEST_F(Change, AReplacementRestoresTheReplicasInCycles) {
  kill(3);
  settle();
  EXPECT_EQ(primaries_on(1), 6U);
  std::ignore = take_phases();
  const uint64_t replacement = add_node(kFrames);
  EXPECT_TRUE(mentions(problems(), "12 to copy"));
  settle();
  EXPECT_EQ(take_phases(),
            "pause mend adopt running pause mend sync adopt running pause mend sync adopt running");
  EXPECT_EQ(replicas_on(replacement), kFrames);
  EXPECT_EQ(primaries_on(replacement), 4U);
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, TheLeastReplicatedRegionsGoFirst) {
  start_copying();
  settle(Phase::adopt);
  kill(2);
  add_node(kFrames);
  settle(Phase::adopt);
  ASSERT_EQ(view().copies.size(), 8U);
  for (size_t i = 0; i < 8; ++i) {
    EXPECT_EQ(view().map.regions[view().copies[i].region].size(), i < 4 ? 1U : 2U);
  }
}

TEST_F(Change, ALeaveOrARestartCancelsTheCopiesThroughAPause) {
  start_copying();
  leave(5);
  EXPECT_EQ(view().phase, Phase::pause);
  EXPECT_TRUE(view().copies.empty());
  settle(Phase::running);
  const uint64_t step = view().step;
  restart_master();
  EXPECT_EQ(view().phase, Phase::pause);
  EXPECT_GT(view().step, step);
  EXPECT_TRUE(view().copies.empty());
  settle();
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, ANewNodeTakesItsShareAndThePoolGrows) {
  const uint64_t added = add_node(kFrames);
  settle();
  EXPECT_EQ(view().map.regions.size(), 16U);
  EXPECT_EQ(copies_made(), 9U) << "a quarter of the replicas";
  for (const uint64_t member : {uint64_t{1}, uint64_t{2}, uint64_t{3}, added}) {
    EXPECT_EQ(replicas_on(member), kFrames);
    EXPECT_NEAR(static_cast<double>(primaries_on(member)), 4, 1);
  }
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, AStandbyStaysEmptyUntilANodeIsDrained) {
  const uint64_t standby = add_node(kFrames, /*standby=*/true);
  settle();
  EXPECT_EQ(take_phases(), "");
  EXPECT_EQ(std::get<Status>(ask(Drain{node(2)})).regions_to_copy, kFrames);
  settle();
  EXPECT_EQ(view().find(2)->state, MemberState::drained);
  EXPECT_EQ(replicas_on(standby), kFrames);
  std::ignore = take_phases();
  leave(2);
  EXPECT_EQ(take_phases(), "");
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, RefusesADrainThatWouldCostReplicas) {
  EXPECT_EQ(refusal_to_drain(NodeId{9}), "there is no memory node 9");
  EXPECT_TRUE(mentions(refusal_to_drain(node(1)), "only 2 would be left"));
  add_node(kFrames / 2, /*standby=*/true);
  EXPECT_TRUE(mentions(refusal_to_drain(node(1)), "lack room for 48"));
  EXPECT_EQ(problems(), "");
}

TEST_F(Change, AFailureCallsOffADrainThatNoLongerFits) {
  add_node(kFrames, /*standby=*/true);
  ask(Drain{node(1)});
  settle(Phase::sync);
  kill(2);
  settle();
  EXPECT_EQ(replicas_on(1), kFrames);
  EXPECT_EQ(problems(), "");
}

}  // namespace
}  // namespace fusee::test
