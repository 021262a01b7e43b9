#include "tests/core/chaos.h"

#include <algorithm>

namespace fusee::test {

using Link = SimFabric::Link;

Chaos::Chaos(ManagedCluster& cluster, Probes& probes, uint32_t faults)
    : cluster_(cluster), simulation_(cluster.simulation), probes_(probes), faults_left_(faults) {
  // The steps are short, so faults are aimed at them: at the worker's next verbs, or at once.
  cluster.master.on_step = [this](Phase phase) {
    const bool copying = !cluster_.master.view().copies.empty();
    if ((phase == Phase::running && !copying) ||
        !simulation_.one_in(phase == Phase::recover || phase == Phase::sync ? 3 : 12)) {
      return;
    }
    for (ManagedGateway& gateway : cluster_.gateways) {
      if (gateway.id() != cluster_.master.view().worker || gateway.id() == 0) continue;
      if (phase == Phase::pause || phase == Phase::adopt || simulation_.one_in(4)) {
        after(Micros(simulation_.below(100)), [this, &gateway] { strike(gateway); });
      } else {
        gateway.fabric().after_pieces(simulation_.below(phase == Phase::recover ? 900 : 40),
                                      [this, &gateway] { strike(gateway); });
      }
    }
  };
}

void Chaos::watch(ManagedGateway& gateway) {
  gateway.fabric().after_pieces(simulation_.below(6000), [this, &gateway] { strike(gateway); });
}

void Chaos::end() {
  faults_left_ = 0;
  while (pending_ != 0) simulation_.sleep(ManagedCluster::kLease / 4);
}

void Chaos::after(Micros delay, std::function<void()> action) {
  ++pending_;
  simulation_.at(simulation_.now() + delay, [this, run = std::move(action)] {
    run();
    --pending_;
  });
}

Micros Chaos::any_while() {
  return Micros(
      simulation_.below((simulation_.one_in(3) ? 1 : 4) * ManagedCluster::kLease.count()));
}

void Chaos::note(const char* fault) {
  ++probes_[fault];
  ++probes_[std::string("fault in ") + to_string(cluster_.master.view().phase)];
  if (!cluster_.master.view().copies.empty()) ++probes_["fault while copying"];
  trace(simulation_, fault);
}

void Chaos::strike(ManagedGateway& near) {
  if (faults_left_ == 0) return;
  --faults_left_;
  const uint64_t kind = simulation_.below(12);
  if (kind < 4 || kind == 7) strike_gateway(near);
  if (kind >= 4 && kind <= 8) strike_node();
  if (kind == 9 || kind == 10) strike_master();
  if (kind == 11) resize();
  if (kind == 0 || kind == 10) {
    ManagedGateway& other = cluster_.gateways[simulation_.below(cluster_.gateways.size())];
    strike_gateway(other);
  }
  watch(near);
}

void Chaos::strike_gateway(ManagedGateway& gateway) {
  if (gateway.ended() || std::exchange(gateway.disturbed, true)) return;
  const uint64_t kind = simulation_.below(8);
  const auto node = static_cast<NodeId>(simulation_.below(cluster_.nodes.size()));
  if (kind < 4) {
    note("gateway crash");
    gateway.crash(kind != 0);
  } else if (kind == 4) {
    note("gateway freeze");
    gateway.set_frozen(true);
    after(any_while(), [&gateway] { gateway.set_frozen(false); });
  } else if (kind == 5) {
    note("gateway cut from master");
    gateway.set_muted(true);
    after(3 * any_while(), [&gateway] { gateway.set_muted(false); });
  } else if (kind == 6) {
    note("gateway cut from node");
    gateway.fabric().set_link(node, Link::broken);
  } else {
    // The two can still reach each other, so the gateway can read what the others no longer write.
    note("gateway and node cut from the rest");
    gateway.set_muted(true);
    after(3 * any_while(), [&gateway] { gateway.set_muted(false); });
    strike_node();
  }
}

bool Chaos::can_spare(NodeId node) const {
  const View& view = cluster_.master.view();
  const auto keeps_a_copy = [&](const std::vector<RegionReplica>& replicas) {
    return std::ranges::any_of(replicas, [&](const RegionReplica& replica) {
      return replica.node != node && !doomed_.contains(replica.node);
    });
  };
  return view.formed() && view.settings.replicas > 1 && !doomed_.contains(node) &&
         std::ranges::all_of(view.map.regions, keeps_a_copy);
}

void Chaos::strike_node() {
  ManagedNode& node = cluster_.nodes[simulation_.below(cluster_.nodes.size())];
  if (node.ended() || !node.node() || !can_spare(*node.node())) return;
  doomed_.insert(*node.node());
  const uint64_t kind = simulation_.below(5);
  if (kind < 3) {
    note("node crash");
    node.crash(kind != 0);
  } else if (kind == 3) {
    note("node freeze");
    node.set_frozen(true);
    after(any_while(), [&node] { node.set_frozen(false); });
  } else {
    note("node cut from master");
    node.set_muted(true);
    after(3 * any_while(), [&node] { node.set_muted(false); });
  }
  after(any_while(), [this] { cluster_.add_node(); });
}

void Chaos::strike_master() {
  if (std::exchange(master_struck_, true)) return;
  // The master forgives one silence in a few leases. After another it may remove healthy members.
  const Micros now = simulation_.now();
  if (std::exchange(may_cut_off_master_from_, now + 9 * ManagedCluster::kLease) <= now &&
      simulation_.one_in(3)) {
    note("master cut off");
    cluster_.master.set_cut_off(true);
    return after(Micros(1) + any_while(), [this] {
      cluster_.master.set_cut_off(false);
      master_struck_ = false;
    });
  }
  const bool crash = simulation_.one_in(2);
  note(crash ? "master crash" : "master freeze");
  // Not from within one of its own calls.
  after({}, [this, crash] { crash ? cluster_.master.crash() : cluster_.master.set_frozen(true); });
  after(Micros(1) + any_while(), [this, crash] {
    crash ? cluster_.master.restart() : cluster_.master.set_frozen(false);
    master_struck_ = false;
  });
}

void Chaos::resize() {
  note("node added");
  cluster_.add_node();
  if (simulation_.one_in(2)) return;
  const auto node = static_cast<NodeId>(simulation_.below(cluster_.nodes.size()));
  after(any_while(), [this, node] {
    note("node drained");
    cluster_.master.drain(node);
  });
}

}  // namespace fusee::test
