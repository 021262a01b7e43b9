#pragma once

#include <memory>
#include <span>
#include <vector>

#include "fuseecore/fabric/frames.h"
#include "fuseecore/fabric/link.h"

namespace fusee {

inline constexpr size_t kUsualNodesPerBatch = 16;

// A client's links to all the nodes.
class LinkSet {
 public:
  LinkSet(EventLoop& loop, LinkOptions options) : loop_(loop), options_(std::move(options)) {}
  LinkSet(const LinkSet&) = delete;
  LinkSet& operator=(const LinkSet&) = delete;
  ~LinkSet();

  // As in ClusterFabric.
  void add(const NodeAddress& node, const Link::Attach& attach = nullptr,
           std::function<void()> on_down = nullptr);
  void drop(NodeId node);
  void forget(NodeId node);
  [[nodiscard]] bool linked(NodeId node) const {
    const Link* link = find(node);
    return link != nullptr && link->up();
  }

  // What can be said about a verb without sending it.
  [[nodiscard]] FabricStatus check(const Verb& verb) const {
    const Link* link = find(verb.node);
    if (link == nullptr || !link->up()) return FabricStatus::unreachable;
    return permitted(verb, link->memory_bytes()) ? FabricStatus::ok : FabricStatus::rejected;
  }

  // Fabric::execute over the links, for all the verbs or only for the calls among them.
  [[nodiscard]] FabricStatus execute(std::span<const Verb> verbs, bool calls_only);

 private:
  [[nodiscard]] Link* find(NodeId node) const {
    const auto index = static_cast<size_t>(node);
    return index < links_.size() ? links_[index].get() : nullptr;
  }

  EventLoop& loop_;
  LinkOptions options_;
  // Both by NodeId. The second is all zeros but inside execute().
  std::vector<std::shared_ptr<Link>> links_;
  std::vector<uint32_t> verbs_from_first_;
};

}  // namespace fusee
