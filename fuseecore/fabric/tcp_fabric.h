#pragma once

#include "fuseecore/fabric/link_set.h"

namespace fusee {

// Every verb travels over the links, and the node's CPU stands in for a NIC.
class TcpFabric final : public Fabric {
 public:
  TcpFabric(EventLoop& loop, const LinkOptions& options, std::span<const NodeAddress> nodes)
      : links_(loop, options) {
    for (const NodeAddress& node : nodes) links_.add(node);
  }

  FabricStatus execute(std::span<const Verb> verbs) override {
    return links_.execute(verbs, /*calls_only=*/false);
  }

 private:
  LinkSet links_;
};

}  // namespace fusee
