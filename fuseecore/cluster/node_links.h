#pragma once

#include <functional>
#include <map>
#include <memory>

#include "fuseecore/cluster/view.h"
#include "fuseecore/fabric/connect.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {

// Keeps a gateway's fabric linked to the nodes that its views use. Links are made in the
// background, because the node may be silent and a later view may be what ends the wait.
class NodeLinks {
 public:
  // `on_progress` is called whenever an attempt to link has ended.
  NodeLinks(EventLoop& loop, FabricKind kind, const LinkOptions& options,
            std::function<void()> on_progress);

  [[nodiscard]] Fabric& fabric() { return *fabric_; }

  // Drops the removed nodes and tries, once in each step, to link those in use. True if no attempt
  // is under way. One that failed is not fatal: the master may be about to remove that node.
  bool follow(const View& view);
  // Nothing that began before this `running` step uses the dropped nodes' memory any more.
  void release_unused(uint64_t step);
  // Ends the attempts under way. Must precede the destructor.
  void stop();

 private:
  enum class State : uint8_t { failed, linking, linked, dropped };
  struct Link {
    State state = State::failed;
    uint64_t step = 0;  // of the last attempt, or of the drop
  };

  void link(const NodeAddress& node);

  std::unique_ptr<ClusterFabric> fabric_;
  std::function<void()> on_progress_;
  std::map<NodeId, Link> links_;
  uint64_t released_step_ = 0;
  FiberGroup attempts_;
};

}  // namespace fusee
