#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "gateway/bus/bus_network.h"
#include "tests/core/managed_cluster.h"
#include "tests/core/seeds.h"

namespace fusee::test {

class SimNetwork;

// What the simulated networks of one cluster share.
struct Switchboard {
  ManagedCluster& cluster;
  Probes& probes;
  std::vector<SimNetwork*> started;  // the earliest first
  bool cuts_links = false;
};

// Stands in for Mesh and its sockets, and keeps Mesh's invariant. Frames are delayed, wait while
// a gateway is frozen, and are lost when a link is cut or a gateway dies.
class SimNetwork final : public BusNetwork {
 public:
  SimNetwork(Switchboard& board, ManagedGateway& member, BusHooks hooks);

  void start() override;
  void stop() override;
  [[nodiscard]] const Links& links() const override { return links_; }

 private:
  class End;

  void take_turn();
  void dial(SimNetwork& other);
  void attach(SimNetwork& other, const std::shared_ptr<End>& end);
  void handle(const std::shared_ptr<End>& end, const BusFrame& frame);
  void detach(const End& end);
  void report_gap(GatewayId gateway);
  void stir();
  [[nodiscard]] bool is_evicted() const;
  [[nodiscard]] bool takes_calls() const;

  Switchboard& board_;
  Simulation& simulation_;
  ManagedGateway& member_;
  BusHooks hooks_;
  std::vector<SimNetwork*> earlier_;  // those that this one dials
  Links links_;
  std::set<GatewayId> introduced_;
  std::map<GatewayId, const SimNetwork*> lost_;  // may serve clients without a link to this one
  Micros unreachable_until_{};
  bool serving_ = false;
  bool stopping_ = false;
  bool stirred_ = false;
  Condition stirring_;
  FiberGroup turns_;
};

}  // namespace fusee::test
