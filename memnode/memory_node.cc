#include "memnode/memory_node.h"

#include <fmt/core.h>

#include <optional>

#include "fuseecore/cluster/membership.h"
#include "fuseecore/cluster/size_text.h"
#include "fuseecore/fabric/node_server.h"
#include "fuseecore/runtime/finally.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/signals.h"
#include "memnode/block_service.h"

namespace fusee {
namespace {

// Long enough to start the hosts of a cluster by hand, in any order.
constexpr Micros kJoinLimit = std::chrono::minutes(10);

class MemoryNode {
 public:
  MemoryNode(EventLoop& loop, const MemoryNodeOptions& options)
      : loop_(loop),
        stop_(loop),
        memory_(SharedMemory::create(options.memory_bytes)),
        server_(loop, options.network, options.secret, memory_),
        membership_(loop, {options.master, options.secret, profile(options), kJoinLimit}) {}

  void run() {
    FiberGroup background(loop_);
    background.spawn([this] {
      stop_.wait();
      membership_.interrupt();
    });
    run_finally([this] { follow_views(); },
                [&] {
                  stop_.trigger();
                  background.join();
                  server_.stop();
                  membership_.leave();
                });
  }

 private:
  [[nodiscard]] Profile profile(const MemoryNodeOptions& options) const {
    return {.role = Role::memory_node,
            .label = options.label.empty() ? server_.address() : options.label,
            .fabric = options.network.fabric,
            .address = server_.address(),
            .bytes = options.memory_bytes};
  }

  void follow_views() {
    for (; !stop_.triggered(); membership_.wait_for_news()) {
      const std::shared_ptr<const View> view = membership_.view();
      if (!view) continue;
      const Member* self = view->find(membership_.id());
      if (!blocks_ && self != nullptr && self->in_pool) serve_pool(*view, self->node);
      membership_.acknowledge(view->epoch);
    }
  }

  void serve_pool(const View& view, NodeId self) {
    blocks_.emplace(self, view.map, memory_.mapping(), SharedMemory::wipe);
    report_usage();
    server_.open(view.cluster_id, self, [this](uint64_t request, uint64_t argument) {
      const uint64_t answer = blocks_->call(request, argument);
      report_usage();
      return answer;
    });
    log_info(fmt::format("serving {} at {} as memory node {}", format_size(memory_.mapping().bytes),
                         server_.address(), static_cast<int>(self)));
  }

  void report_usage() { membership_.report({blocks_->used_bytes(), blocks_->capacity_bytes()}); }

  EventLoop& loop_;
  StopSignal stop_;
  SharedMemory memory_;
  std::optional<BlockService> blocks_;
  NodeServer server_;
  Membership membership_;
};

}  // namespace

void run_memory_node(const MemoryNodeOptions& options) {
  EventLoop loop;
  loop.run([&] { MemoryNode(loop, options).run(); });
}

}  // namespace fusee
