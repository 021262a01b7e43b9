#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "fuseecore/runtime/sync.h"
#include "tests/core/sim_cluster.h"
#include "tests/core/sim_control.h"

namespace fusee::test {

class ManagedCluster;
class ManagedGateway;

class ManagedNode final : public SimMember {
 public:
  ManagedNode(ManagedCluster& cluster, uint64_t bytes);

  // Nothing until it has joined.
  [[nodiscard]] std::optional<NodeId> node() const { return node_; }
  void crash(bool noticed);
  void set_frozen(bool frozen);
  // Refuses the gateway from now on, if the last view says so.
  void fence(ManagedGateway& gateway) const;

 private:
  void on_view(const View& view) override;
  void on_removed() override { crash(true); }

  ManagedCluster& cluster_;
  SimMemory memory_;
  std::optional<NodeId> node_;
  std::optional<BlockService> blocks_;
  View view_;
  uint64_t step_ = 0;
};

class ManagedGateway final : public SimMember {
 public:
  explicit ManagedGateway(ManagedCluster& cluster);

  // Both need a fiber. start() is false if the gateway died first.
  bool start();
  void stop();

  [[nodiscard]] Client& client() { return *client_; }
  [[nodiscard]] bool has_client() const { return client_.has_value(); }
  [[nodiscard]] SimFabric& fabric() { return fabric_; }
  // It crashed, was evicted or broke down, so its requests may fail.
  [[nodiscard]] bool is_dead() const { return dead_; }
  [[nodiscard]] bool is_frozen() const { return frozen_; }
  // Whether a fault was aimed at it, or at one of its links.
  bool disturbed = false;

  void crash(bool noticed);
  void set_frozen(bool frozen);

 private:
  void on_view(const View& view) override;
  void on_lease(Micros end) override;
  void on_removed() override { crash(true); }

  ManagedCluster& cluster_;
  SimFabric fabric_;
  std::optional<Client> client_;
  Condition joined_;
  bool dead_ = false;
  bool frozen_ = false;
};

// A master, memory nodes and gateways in one seeded thread, any of which can fail.
class ManagedCluster {
 public:
  static constexpr Micros kLease = std::chrono::milliseconds(4);

  explicit ManagedCluster(const SimOptions& settings);

  ManagedNode& add_node();
  ManagedGateway& add_gateway() { return gateways.emplace_back(*this); }
  // Needs a fiber and a gateway. Throws if the master does not get there.
  void await_health();

  SimOptions options;
  Simulation simulation;
  std::vector<SimNode> memories;
  SimMaster master;
  std::deque<ManagedNode> nodes;
  std::deque<ManagedGateway> gateways;
};

}  // namespace fusee::test
