#include "tests/core/managed_cluster.h"

#include <stdexcept>

namespace fusee::test {
namespace {

constexpr size_t kMaxNodes = 24;

ClusterState first_state(const SimOptions& options) {
  ClusterState state = ClusterState::fresh(
      {.fabric = FabricKind::tcp, .memnodes = options.nodes, .replicas = options.geometry.replicas},
      1, options.geometry.hash_seed);
  state.view.settings.lease_ms = ManagedCluster::kLease.count() / 1000;
  return state;
}

}  // namespace

ManagedNode::ManagedNode(ManagedCluster& cluster, uint64_t bytes)
    : SimMember(
          cluster.master,
          {.role = Role::memory_node, .fabric = FabricKind::tcp, .address = "sim", .bytes = bytes}),
      cluster_(cluster),
      memory_(bytes) {}

void ManagedNode::on_view(const View& view) {
  const Member& self = *view.find(id());
  node_ = self.node;
  if (self.state == MemberState::drained) return leave();
  view_ = view;
  for (ManagedGateway& gateway : cluster_.gateways) fence(gateway);
  if (!view.formed() || std::exchange(step_, view.step) == view.step) return;
  if (!blocks_) {
    blocks_.emplace(self.node, view.map, memory_.mapping(), SimMemory::wipe);
    cluster_.memories.at(static_cast<size_t>(self.node)) = {
        memory_.mapping(),
        [this](uint64_t request, uint64_t argument) { return blocks_->call(request, argument); }};
  }
  if (view.phase != Phase::pause) blocks_->follow(view.map, view.copies);
  acknowledge(view.step);
}

void ManagedNode::fence(ManagedGateway& gateway) const {
  if (node_ && gateway.id() != 0 && is_fenced(view_, gateway.id())) {
    gateway.fabric().set_link(*node_, SimFabric::Link::broken);
  }
}

void ManagedNode::crash(bool noticed) {
  end(noticed);
  if (!node_) return;
  cluster_.memories.at(static_cast<size_t>(*node_)).alive = false;
  // A machine that vanishes resets no connection.
  for (ManagedGateway& gateway : cluster_.gateways) {
    gateway.fabric().set_link(*node_, noticed ? SimFabric::Link::broken : SimFabric::Link::blocked);
  }
}

void ManagedNode::set_frozen(bool frozen) {
  if (ended()) return;
  for (ManagedGateway& gateway : cluster_.gateways) {
    if (node_)
      gateway.fabric().set_link(*node_, frozen ? SimFabric::Link::blocked : SimFabric::Link::open);
  }
  set_muted(frozen);
}

ManagedGateway::ManagedGateway(ManagedCluster& cluster)
    : SimMember(cluster.master, {.role = Role::gateway}),
      cluster_(cluster),
      fabric_(cluster.simulation, cluster.memories, cluster.options.weather),
      joined_(cluster.simulation) {}

void ManagedGateway::on_view(const View& view) {
  if (!client_) {
    client_.emplace(cluster_.simulation, fabric_, view.map, view.find(id())->seat,
                    cluster_.options.tuning);
    client_->listen({.acknowledge = [this](uint64_t step) { acknowledge(step); },
                     .broken = [this](const std::string& /*reason*/) { crash(true); }});
    // It may have been evicted before it learned that it had joined.
    for (const ManagedNode& node : cluster_.nodes) node.fence(*this);
    joined_.notify_all();
  }
  for (const ManagedNode& node : cluster_.nodes) {
    if (node.node() && node.id() < view.next_member && view.find(node.id()) == nullptr) {
      fabric_.set_link(*node.node(), SimFabric::Link::broken);
    }
  }
  client_->follow(plan_for(view, id()));
}

void ManagedGateway::on_lease(Micros end) {
  client_->set_lease_end(end);
}

bool ManagedGateway::start() {
  joined_.wait([this] { return client_ || dead_; });
  if (!client_) return false;
  try {
    client_->start();
  } catch (const Unavailable&) {
    if (!dead_) throw;
    return false;
  }
  return true;
}

void ManagedGateway::stop() {
  try {
    client_->stop();
    leave();
  } catch (const Unavailable&) {
    if (!dead_) throw;
  }
}

void ManagedGateway::crash(bool noticed) {
  if (std::exchange(dead_, true)) return;
  end(noticed);
  fabric_.set_links(SimFabric::Link::broken);
  if (client_) client_->evict("the gateway has crashed");
  joined_.notify_all();
}

// On waking it posts what it had in hand before it hears from the master.
void ManagedGateway::set_frozen(bool frozen) {
  frozen_ = frozen;
  fabric_.set_links(frozen ? SimFabric::Link::blocked : SimFabric::Link::open);
  if (frozen) return set_muted(true);
  Simulation& simulation = cluster_.simulation;
  simulation.at(simulation.now() + Micros(simulation.below(500)), [this] { set_muted(false); });
}

ManagedCluster::ManagedCluster(const SimOptions& settings)
    : options(settings),
      simulation(settings.seed),
      memories(kMaxNodes),
      master(simulation, first_state(settings),
             {.cycle_bytes = (1 + simulation.below(4)) * settings.geometry.region_bytes,
              .acknowledge_limit = 500 * kLease,
              .geometry = settings.geometry}) {
  options.tuning.plan_wait = 3 * kLease;
  for (uint32_t node = 0; node < options.nodes; ++node) add_node();
}

ManagedNode& ManagedCluster::add_node() {
  return nodes.emplace_back(*this, options.regions_per_node * options.geometry.region_bytes);
}

void ManagedCluster::await_health() {
  const Micros end = simulation.now() + 2000 * kLease;
  // For a whole lease, so that no unnoticed failure is still to come.
  for (Micros since = simulation.now(); simulation.now() - since < 2 * kLease;) {
    const std::vector<std::string> problems = master.problems();
    if (!problems.empty()) since = simulation.now();
    if (simulation.now() > end) {
      throw std::runtime_error("the cluster does not heal: " +
                               (problems.empty() ? "" : problems[0]));
    }
    simulation.sleep(kLease / 8);
  }
}

}  // namespace fusee::test
