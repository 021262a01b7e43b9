#pragma once

#include <map>
#include <vector>

#include "fuseecore/fabric/link_set.h"
#include "fuseecore/fabric/shared_memory.h"

namespace fusee {

// The nodes' memory is mapped into this process. Only calls use the links and suspend.
class ShmFabric final : public ClusterFabric {
 public:
  ShmFabric(EventLoop& loop, const LinkOptions& options)
      : links_(loop, options), mappings_(kMaxNodeIds) {}

  FabricStatus execute(std::span<const Verb> verbs) override;
  [[nodiscard]] std::span<const Mapping> mappings() const override { return mappings_; }

  void add_node(const NodeAddress& node) override;
  void drop_node(NodeId node) override { links_.drop(node); }
  void forget_node(NodeId node) override;
  [[nodiscard]] bool linked(NodeId node) const override { return links_.linked(node); }

 private:
  LinkSet links_;
  std::map<NodeId, SharedMemory> memories_;
  std::vector<Mapping> mappings_;
};

}  // namespace fusee
