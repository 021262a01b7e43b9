#pragma once

#include <memory>
#include <span>
#include <string>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/fabric/fabric_kind.h"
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
  // A node that owes answers and sends nothing for about this long counts as unreachable.
  Micros silence_limit = std::chrono::seconds(5);
};

// Connects to every node. Call from a fiber of `loop`; throws std::runtime_error with a message
// for the operator.
[[nodiscard]] std::unique_ptr<Fabric> connect_fabric(EventLoop& loop, FabricKind kind,
                                                     const LinkOptions& options,
                                                     std::span<const NodeAddress> nodes);

}  // namespace fusee
