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
  MasterAddresses master;
  std::string secret;
  Profile profile;
  // How long to keep trying while the master is away or the cluster is still forming.
  Micros join_limit = std::chrono::seconds(30);
};

// What a member has last heard from the master.
struct Standing {
  std::shared_ptr<const View> view;  // null until the join is done
  // The master removes nobody unheard before this time on EventLoop's clock.
  Micros lease_end{};
  std::optional<std::string> removal;  // why this member is out for good
};

// Joins a cluster and keeps the lease, on a thread of its own, so that a busy event loop is not
// taken for a dead process. After the join it outlasts any absence of the master.
// Only fibers of `loop` may call it.
class Membership {
 public:
  Membership(EventLoop& loop, MembershipOptions options);
  Membership(const Membership&) = delete;
  Membership& operator=(const Membership&) = delete;
  // Without leave(), the master takes this member for dead.
  ~Membership();

  // Throws std::runtime_error once the join has failed.
  [[nodiscard]] Standing standing() const;
  // Zero until the join is done.
  [[nodiscard]] uint64_t id() const { return id_; }
  // Suspends one fiber until standing() may have changed, or until interrupt().
  void wait_for_news() { news_.wait(loop_); }
  void interrupt() { news_.ring(); }

  // Tells the master at once. It does not suspend.
  void acknowledge(uint64_t step);
  void report(const NodeUsage& usage);

  // Ends the membership; logs a warning if the master cannot be told.
  void leave();
  // Stops renewing, so that the master takes this member for dead. It does not suspend.
  void hang_up();

 private:
  struct Conversation;

  void run_thread();
  void keep_lease(EventLoop& loop);
  [[noreturn]] void converse(EventLoop& loop);
  [[noreturn]] void relay_acknowledgements(EventLoop& loop);
  void renew(EventLoop& loop, Conversation& conversation);
  void publish(std::shared_ptr<const View> view, Micros asked_at);
  [[nodiscard]] std::shared_ptr<const View> complete(const Renewed& renewed) const;
  [[nodiscard]] Renew next_renewal() const;
  void end_as_removed(const std::string& reason);
  void fail_join(const std::string& reason);

  EventLoop& loop_;
  MembershipOptions options_;
  Doorbell news_;
  Doorbell acknowledged_;
  Doorbell stop_;
  std::atomic<uint64_t> id_ = 0;
  std::atomic<bool> leaving_ = false;

  // The lease thread's own.
  std::string trouble_;  // the latest complaint, so that each is logged once
  std::weak_ptr<Conversation> conversation_;

  mutable std::mutex mutex_;
  Standing standing_;
  std::optional<std::string> join_failure_;
  uint64_t acknowledged_step_ = 0;
  NodeUsage usage_;

  std::thread thread_;
};

}  // namespace fusee
