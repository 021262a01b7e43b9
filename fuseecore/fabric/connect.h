#pragma once

#include <memory>
#include <span>
#include <string>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/fabric/fabric_kind.h"
#include "fuseecore/fabric/rdma/choice.h"
#include "fuseecore/runtime/event_loop.h"

namespace fusee {

struct NodeAddress {
  NodeId id{};
  // HOST:PORT, or @NAME for a Unix socket on this host.
  std::string address;
};

struct LinkOptions {
  std::string secret;
  uint64_t cluster_id = 0;
  uint64_t member = 0;
  RdmaChoice rdma;
  // A node that owes answers and sends nothing for this long counts as unreachable. It is a last
  // resort: the master's view, through drop_node(), normally ends the wait.
  Micros silence_limit = std::chrono::seconds(30);
};

// A fabric whose owner may change the nodes while fibers use it. A link that breaks stays broken.
class ClusterFabric : public Fabric {
 public:
  // Suspends. Throws Unavailable if the node cannot be used or is dropped meanwhile, and may then
  // be called again. Throws std::invalid_argument for an id that was added and not forgotten.
  virtual void add_node(const NodeAddress& node) = 0;
  // Never suspends. The node's verbs, in flight and later, fail as unreachable without waiting for
  // it. Its mapping stays. Does nothing for an unknown node.
  virtual void drop_node(NodeId node) = 0;
  // Drops the node and releases its mapping, which nobody may use any more. Never suspends.
  virtual void forget_node(NodeId node) = 0;
  // Whether the node was added and its link has neither broken nor been dropped.
  [[nodiscard]] virtual bool linked(NodeId node) const = 0;
};

// Connects to the given nodes, if any. Call from a fiber of `loop`; throws std::runtime_error with
// a message for the operator.
[[nodiscard]] std::unique_ptr<ClusterFabric> connect_fabric(
    EventLoop& loop, FabricKind kind, const LinkOptions& options,
    std::span<const NodeAddress> nodes = {});

}  // namespace fusee
