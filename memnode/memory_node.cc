#include "memnode/memory_node.h"

#include <fmt/core.h>
#include <sched.h>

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

// A gateway sends to its nodes one after another. Where they share one core, a node that cut in at
// once would make the batches small and the switches many.
void wait_for_turns_on_a_single_core() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) != 0 || CPU_COUNT(&cores) != 1) return;
  const sched_param none{};
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &none);
}

class MemoryNode {
 public:
  MemoryNode(EventLoop& loop, const MemoryNodeOptions& options)
      : loop_(loop),
        stop_(loop),
        memory_(SharedMemory::create(options.memory_bytes)),
        server_(loop, options.network, options.secret, memory_),
        membership_(loop, {options.master, options.secret, profile(options), kJoinLimit}) {}

  NodeEnd run() {
    wait_for_turns_on_a_single_core();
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
    return drained_ ? NodeEnd::drained : NodeEnd::stopped;
  }

 private:
  [[nodiscard]] Profile profile(const MemoryNodeOptions& options) const {
    return {.role = Role::memory_node,
            .label = options.label.empty() ? server_.address() : options.label,
            .fabric = options.network.fabric,
            .address = server_.address(),
            .bytes = options.memory_bytes,
            .standby = options.standby};
  }

  void follow_views() {
    uint64_t step = 0;
    for (; !stop_.triggered(); membership_.wait_for_news()) {
      const auto [view, lease_end, removal] = membership_.standing();
      if (removal) throw std::runtime_error(*removal + "; start it again, and it joins empty");
      if (!view || !view->formed()) continue;
      const Member* self = view->find(membership_.id());
      if (self == nullptr) continue;
      drained_ = self->state == MemberState::drained;
      if (drained_) return log_info("drained: this node holds nothing and leaves the cluster");
      if (!blocks_) serve_pool(*view, self->node);
      if (view->step == step || !fence(*view)) continue;
      if (view->phase != Phase::pause) blocks_->follow(view->map, view->copies);
      report_usage();
      step = view->step;
      membership_.acknowledge(step);
    }
  }

  // False if an evicted gateway may still reach the memory. The next renewal brings another try.
  bool fence(const View& view) {
    return std::ranges::all_of(view.dead_seats, [this](const DeadSeat& dead) {
      if (server_.revoke(dead.member)) return true;
      log_warning(fmt::format("gateway {} was killed but has not ended yet", dead.member));
      return false;
    });
  }

  void serve_pool(const View& view, NodeId self) {
    blocks_.emplace(self, view.map, memory_.mapping(), SharedMemory::wipe);
    // Nobody has a link yet, so this only refuses the identities that ended before now.
    for (uint64_t member = 1; member < view.next_member; ++member) {
      if (is_fenced(view, member)) std::ignore = server_.revoke(member);
    }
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
  bool drained_ = false;
};

}  // namespace

NodeEnd run_memory_node(const MemoryNodeOptions& options) {
  NodeEnd end{};
  EventLoop loop;
  loop.run([&] { end = MemoryNode(loop, options).run(); });
  return end;
}

}  // namespace fusee
