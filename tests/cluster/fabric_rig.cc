#include "tests/cluster/fabric_rig.h"

#include <gtest/gtest.h>

#include <array>
#include <csignal>
#include <deque>
#include <optional>

#include "fuseecore/errors.h"
#include "fuseecore/fabric/sim_fabric.h"
#include "fuseecore/runtime/finally.h"
#include "tests/cluster/test_node.h"
#include "tests/support/process.h"

namespace fusee::test {
namespace {

class RealRig final : public FabricRig {
 public:
  explicit RealRig(FabricKind kind) : kind_(kind) {}

  void run(const std::function<void()>& body) override {
    loop_.run([&] {
      const std::array addresses{nodes_.emplace_back(loop_, kind_, NodeId{0}).address(),
                                 nodes_.emplace_back(loop_, kind_, NodeId{1}).address()};
      run_finally(
          [&] {
            fabric_ = connect_fabric(loop_, kind_, link_options(1), addresses);
            body();
          },
          [&] {
            fabric_.reset();
            for (TestNode& node : nodes_) node.server.stop();
          });
    });
  }

  Scheduler& scheduler() override { return loop_; }
  Fabric& fabric() override { return *fabric_; }
  void kill(NodeId node) override { nodes_.at(static_cast<size_t>(node)).server.stop(); }

  void start_rival() override {
    rival_.emplace(
        std::vector<std::string>{FUSEE_FABRIC_RIVAL, to_string(kind_), nodes_[0].server.address()});
  }

  void revoke_rival() override { EXPECT_TRUE(nodes_[0].server.revoke(kRivalMember)); }

  bool rival_is_shut_out() override {
    EXPECT_EQ(rival_.value().wait(), kind_ == FabricKind::shm ? 128 + SIGKILL : kRivalShutOut);
    try {
      const std::array node{nodes_[0].address()};
      std::ignore = connect_fabric(loop_, kind_, link_options(kRivalMember), node);
      return false;
    } catch (const Unavailable& error) {
      return std::string_view(error.what()).ends_with("it has revoked this member's access");
    }
  }

 private:
  FabricKind kind_;
  EventLoop loop_;
  std::deque<TestNode> nodes_;
  std::unique_ptr<Fabric> fabric_;
  std::optional<Process> rival_;
};

class SimRig final : public FabricRig {
 public:
  SimRig() {
    for (size_t node = 0; node < nodes_.size(); ++node) {
      nodes_[node] = {memories_[node].mapping(), answer_call};
    }
  }

  void run(const std::function<void()>& body) override { simulation_.run(body); }
  Scheduler& scheduler() override { return simulation_; }
  Fabric& fabric() override { return fabric_; }
  void kill(NodeId node) override { nodes_.at(static_cast<size_t>(node)).alive = false; }

  void start_rival() override {
    rivals_.spawn([this] {
      while (rival_adds() == FabricStatus::ok) {
      }
    });
  }

  void revoke_rival() override { rival_.set_links(SimFabric::Link::broken); }

  bool rival_is_shut_out() override {
    rivals_.join();
    return rival_adds() == FabricStatus::unreachable;
  }

 private:
  FabricStatus rival_adds() {
    uint64_t earlier = 0;
    return rival_.execute(std::array{
        Verb{.op = VerbOp::faa, .offset = kRivalOffset, .local = &earlier, .operand = 1}});
  }

  std::array<SharedMemory, 2> memories_{SharedMemory::create(kNodeBytes),
                                        SharedMemory::create(kNodeBytes)};
  std::vector<SimNode> nodes_{memories_.size()};
  Simulation simulation_{1};
  SimFabric fabric_{simulation_, nodes_, {}};
  SimFabric rival_{simulation_, nodes_, {}};
  FiberGroup rivals_{simulation_};
};

}  // namespace

std::unique_ptr<FabricRig> make_rig(const std::string& fabric) {
  if (fabric == "sim") return std::make_unique<SimRig>();
  return std::make_unique<RealRig>(parse_fabric(fabric));
}

}  // namespace fusee::test
