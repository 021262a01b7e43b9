// Seeded sequences of events. The rig checks every decision; afterwards the cluster must heal.
#include <gtest/gtest.h>

#include <random>

#include "tests/cluster/master_rig.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kSeeds = 300;
constexpr int kEvents = 60;

class Scenario {
 public:
  explicit Scenario(uint64_t seed)
      : random_(seed), rig_(settings(), {.cycle_bytes = below(4) * kRigRegionBytes}) {
    while (!rig_.view().formed()) rig_.add_node(2 + below(10));
    rig_.settle();
    rig_.add_gateway();
  }

  void play() {
    for (int i = 0; i < kEvents && !testing::Test::HasFailure(); ++i) {
      disturb();
      for (uint64_t turns = below(60); turns > 0 && !rig_.view().members.empty(); --turns) {
        rig_.let_speak(anyone());
      }
    }
  }

  void heal() {
    for (const Member& member : rig_.view().members) {
      rig_.peer(member.id).speaks = rig_.peer(member.id).acknowledges = true;
    }
    // Standby nodes add room without making the pool grow into it at once.
    for (uint32_t i = 0; i < rig_.view().settings.replicas; ++i) {
      rig_.add_node(rig_.view().map.regions.size() + 2, /*standby=*/true);
    }
    rig_.run(5s);
    rig_.add_gateway();
    rig_.run(5s);
    for (const Member& member : std::vector(rig_.view().members)) {
      if (member.state == MemberState::drained) rig_.leave(member.id);
    }
    const std::string problems = rig_.problems();
    EXPECT_EQ(std::ranges::count(problems, '\n'), lost_regions() ? 1 : 0) << problems;
  }

  [[nodiscard]] bool lost_regions() const { return rig_.fewest_replicas() == 0; }
  [[nodiscard]] uint64_t copies_made() const { return rig_.copies_made(); }

 private:
  uint64_t below(uint64_t bound) { return random_() % bound; }
  uint64_t anyone() { return rig_.view().members[below(rig_.view().members.size())].id; }

  ClusterSettings settings() {
    const auto replicas = static_cast<uint32_t>(1 + below(3));
    return {below(2) == 0 ? FabricKind::shm : FabricKind::tcp,
            replicas + static_cast<uint32_t>(below(3)), replicas, 1000};
  }

  void disturb() {
    if (rig_.view().members.empty()) rig_.add_node();
    const Member member = *rig_.view().find(anyone());
    MasterRig::Peer& peer = rig_.peer(member.id);
    const bool may_fail = !peer.gone && (member.is_gateway() || below(4) == 0);
    switch (below(12)) {
      case 0:
        return void(rig_.add_gateway());
      case 1:
        return void(rig_.add_node(2 + below(10), below(2) == 0));
      case 2:
        if (may_fail) rig_.kill(member.id);
        return;
      case 3:
        if (may_fail) rig_.leave(member.id);
        return;
      case 4:
        peer.speaks = !may_fail || !peer.speaks;
        return;
      case 5:
        peer.acknowledges = !may_fail || !peer.acknowledges;
        return;
      case 6:
        return rig_.restart_master();
      case 7:
        return rig_.stall(std::chrono::milliseconds(below(2000)));
      case 8:
        return void(rig_.ask(Drain{member.node}));
      case 9:
        return rig_.run(std::chrono::milliseconds(below(4) == 0 ? 16'000 : below(1500)));
      default:
        return;
    }
  }

  std::mt19937_64 random_;
  MasterRig rig_;
};

TEST(RandomEvents, KeepTheRulesAndEndInAHealedCluster) {
  uint64_t with_losses = 0;
  uint64_t copies = 0;
  for (uint64_t seed = 0; seed < kSeeds && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    Scenario scenario(seed);
    scenario.play();
    scenario.heal();
    with_losses += scenario.lost_regions() ? 1 : 0;
    copies += scenario.copies_made();
  }
  EXPECT_GT(with_losses, kSeeds / 20);
  EXPECT_LT(with_losses, kSeeds / 2);
  EXPECT_GT(copies, kSeeds);
}

// With just enough room, so that some regions must make way for others.
TEST(RandomEvents, EveryDrainThatIsAcceptedEnds) {
  uint64_t drains = 0;
  for (uint64_t seed = 0; seed < kSeeds && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937_64 random(seed);
    const auto replicas = static_cast<uint32_t>(1 + random() % 4);
    MasterRig rig({FabricKind::tcp, replicas + 2, replicas, 1000});
    while (!rig.view().formed()) rig.add_node(2 + random() % 20);
    rig.settle();
    rig.add_gateway();
    while (std::holds_alternative<Refusal>(rig.ask(Drain{rig.node(1)}))) {
      rig.add_node(2 + random() % 3, /*standby=*/true);
    }
    rig.settle();
    drains += rig.view().find(1)->state == MemberState::drained ? 1 : 0;
    EXPECT_EQ(rig.fewest_replicas(), replicas);
  }
  EXPECT_EQ(drains, kSeeds);
}

}  // namespace
}  // namespace fusee::test
