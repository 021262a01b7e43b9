#pragma once

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "fuseecore/runtime/child_process.h"
#include "fuseecore/runtime/signals.h"
#include "fuseecore/runtime/sync.h"
#include "master/cli/cluster_dir.h"

namespace fusee {

// A memory node that ends with this code has been drained, and is not started again.
inline constexpr int kDrainedExitCode = 3;

// Runs the processes of a local cluster and keeps their pid files.
class Supervisor {
 public:
  // Triggers `stop` if no child is left running or due to restart, or a gateway ends on SHUTDOWN.
  Supervisor(EventLoop& loop, StopSignal& stop, const ClusterDir& dir);

  // `kind` is master, memnode or gateway. Throws if the program cannot be run.
  void start(const std::string& kind, uint32_t number, std::vector<std::string> command);
  // From now on a child that ends is started again.
  void enable_restarts() { restarts_ = true; }
  // How the first child to end unasked did so.
  [[nodiscard]] const std::optional<std::string>& first_death() const { return first_death_; }

  [[nodiscard]] bool runs_any(const std::string& kind) const;

  // Until stop_all(), the master is still started again, since a last save needs it.
  void stop_gateways();
  // Stops the gateways, then the memory nodes, then the master. False if a child did not end
  // cleanly, or if all had died. Must precede the destructor.
  [[nodiscard]] bool stop_all();

 private:
  struct Child {
    std::string kind;
    std::string name;
    std::vector<std::string> command;
    std::optional<ChildProcess> process;
    bool drained = false;
  };

  void launch(Child& child);
  void watch(Child& child);
  void await_end(Child& child);
  void stop_kind(const std::string& kind);

  EventLoop& loop_;
  StopSignal& stop_;
  const ClusterDir& dir_;
  std::list<Child> children_;
  std::optional<std::string> first_death_;
  bool restarts_ = false;
  bool ending_ = false;
  bool clean_ = true;
  Condition child_ended_;
  FiberGroup watchers_;
};

}  // namespace fusee
