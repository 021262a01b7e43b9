#pragma once

#include <cstdint>
#include <set>

#include "tests/core/managed_cluster.h"
#include "tests/core/seeds.h"

namespace fusee::test {

// Seeded faults: crashes, freezes and partitions of gateways, nodes and the master, and nodes that
// are added and drained. They strike between any two pieces of verbs, also during the master's
// steps, and never take a region's last replica. Each node that is lost is replaced.
class Chaos {
 public:
  Chaos(ManagedCluster& cluster, Probes& probes, uint32_t faults);

  // Arms a gateway's fabric to set off a fault.
  void watch(ManagedGateway& gateway);
  // No more faults begin, and it returns when those under way have ended.
  void end();

 private:
  void strike(ManagedGateway& near);
  void strike_gateway(ManagedGateway& gateway);
  void strike_node();
  void strike_master();
  void resize();
  [[nodiscard]] bool can_spare(NodeId node) const;
  void after(Micros delay, std::function<void()> action);
  // From a fraction of a lease to several.
  Micros any_while();
  void note(const char* fault);

  ManagedCluster& cluster_;
  Simulation& simulation_;
  Probes& probes_;
  uint32_t faults_left_;
  uint32_t pending_ = 0;
  bool master_struck_ = false;
  Micros may_cut_off_master_from_{};
  std::set<NodeId> doomed_;
};

}  // namespace fusee::test
