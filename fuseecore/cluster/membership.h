#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "fuseecore/cluster/control.h"
#include "fuseecore/runtime/doorbell.h"

namespace fusee {

struct MembershipOptions {
  Endpoint master;
  std::string secret;
  Profile profile;
  // How long to keep trying while the master is away or the cluster is still forming.
  Micros join_limit = std::chrono::seconds(30);
};

// Joins a cluster and keeps the lease, on a thread of its own, so that a busy event loop is not
// taken for a dead process. After the join it outlasts any absence of the master.
// Only fibers of `loop` may call it.
class Membership {
 public:
  Membership(EventLoop& loop, MembershipOptions options);
  Membership(const Membership&) = delete;
  Membership& operator=(const Membership&) = delete;
  // Without leave(), the master shows this member as failed.
  ~Membership();

  // Null until the join is done. Throws std::runtime_error once the join has failed.
  [[nodiscard]] std::shared_ptr<const View> view() const;
  // Zero until the join is done.
  [[nodiscard]] uint64_t id() const { return id_; }
  // Suspends one fiber until view() may have changed, or until interrupt().
  void wait_for_news() { news_.wait(loop_); }
  void interrupt() { news_.ring(); }

  // A memory node tells the master that it acts on this view.
  void acknowledge(uint64_t epoch);
  void report(const NodeUsage& usage);

  // Ends the membership; logs a warning if the master cannot be told.
  void leave();

 private:
  void run_thread();
  void keep_lease(EventLoop& loop);
  [[noreturn]] void converse(EventLoop& loop);
  void publish(EventLoop& loop, uint64_t id, View view);
  [[nodiscard]] Renew next_renewal() const;
  void fail_join(const std::string& reason);
  void stop_thread();

  EventLoop& loop_;
  MembershipOptions options_;
  Doorbell news_;
  Doorbell acknowledged_;
  Doorbell stop_;
  std::atomic<uint64_t> id_ = 0;
  std::atomic<bool> leaving_ = false;
  std::string trouble_;  // the lease thread's latest complaint, so that it logs each once

  mutable std::mutex mutex_;
  std::shared_ptr<const View> view_;
  std::optional<std::string> join_failure_;
  uint64_t applied_epoch_ = 0;
  NodeUsage usage_;

  std::thread thread_;
};

}  // namespace fusee
