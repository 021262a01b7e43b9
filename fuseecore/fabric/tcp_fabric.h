#pragma once

#include "fuseecore/fabric/link_set.h"

namespace fusee {

// Every verb travels over the links, and the node's CPU stands in for a NIC.
class TcpFabric final : public ClusterFabric {
 public:
  TcpFabric(EventLoop& loop, const LinkOptions& options) : links_(loop, options) {}

  FabricStatus execute(std::span<const Verb> verbs) override {
    return links_.execute(verbs, /*calls_only=*/false);
  }

  void add_node(const NodeAddress& node) override { links_.add(node); }
  void drop_node(NodeId node) override { links_.drop(node); }
  void forget_node(NodeId node) override { links_.forget(node); }
  [[nodiscard]] bool linked(NodeId node) const override { return links_.linked(node); }

 private:
  LinkSet links_;
};

}  // namespace fusee
