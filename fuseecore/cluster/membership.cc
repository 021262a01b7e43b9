#include "fuseecore/cluster/membership.h"

#include <utility>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

constexpr Micros kFirstPause = 10ms;
constexpr Micros kLongestPause = 200ms;
constexpr Micros kPauseAfterRefusal = 1s;
constexpr Micros kLeaveLimit = 2s;

Micros lease_of(const View& view) {
  return std::chrono::milliseconds(view.settings.lease_ms);
}

}  // namespace

Membership::Membership(EventLoop& loop, MembershipOptions options)
    : loop_(loop), options_(std::move(options)) {
  options_.profile.token = random_word();
  thread_ = std::thread([this] { run_thread(); });
}

Membership::~Membership() {
  stop_thread();
}

std::shared_ptr<const View> Membership::view() const {
  const std::scoped_lock lock(mutex_);
  if (join_failure_) throw std::runtime_error("cannot join the cluster: " + *join_failure_);
  return view_;
}

void Membership::acknowledge(uint64_t epoch) {
  const std::scoped_lock lock(mutex_);
  applied_epoch_ = epoch;
  acknowledged_.ring();
}

void Membership::report(const NodeUsage& usage) {
  const std::scoped_lock lock(mutex_);
  usage_ = usage;
}

// The lease runs until the master has heard, so that a clean leave never looks like a failure.
void Membership::leave() {
  if (leaving_.exchange(true)) return;
  const Micros end = loop_.now() + kLeaveLimit;
  while (id_ != 0) {
    try {
      MasterConnection(loop_, options_.master, options_.secret, kLeaveLimit)
          .ask<Left>(Leave{view()->cluster_id, id_});
      break;
    } catch (const std::runtime_error& error) {
      if (loop_.now() >= end) {
        log_warning(std::string("left without telling the master: ") + error.what());
        break;
      }
    }
    loop_.sleep(kLongestPause);
  }
  stop_thread();
}

void Membership::stop_thread() {
  stop_.ring();
  if (thread_.joinable()) thread_.join();
}

void Membership::run_thread() {
  try {
    EventLoop loop;
    loop.run([&] {
      // The loop's destructor unwinds this fiber, wherever it waits.
      loop.spawn([&] { keep_lease(loop); });
      stop_.wait(loop);
    });
  } catch (const std::exception& error) {
    fail_join(error.what());
  }
}

void Membership::keep_lease(EventLoop& loop) {
  const Micros join_end = loop.now() + options_.join_limit;
  for (Micros pause = kFirstPause;; pause = std::min(2 * pause, kLongestPause)) {
    std::string trouble;
    bool refused = false;
    try {
      converse(loop);
    } catch (const Refused& error) {
      trouble = error.what();
      refused = true;
    } catch (const std::exception& error) {
      trouble = error.what();
    }
    if (leaving_) return;
    if (id_ == 0 && (refused || loop.now() >= join_end)) return fail_join(trouble);
    if (trouble != trouble_) {
      if (id_ != 0) log_warning("serving without a master: " + trouble);
      if (id_ == 0) log_info("waiting to join: " + trouble);
      trouble_ = trouble;
    }
    loop.sleep(refused ? kPauseAfterRefusal : pause);
  }
}

void Membership::converse(EventLoop& loop) {
  static_assert(std::chrono::milliseconds(kMaxLeaseMs) / 4 < kHandshakeLimit);
  MasterConnection master(loop, options_.master, options_.secret, kHandshakeLimit);
  if (id_ == 0) {
    auto joined = master.ask<Joined>(Join{options_.profile});
    if (joined.view.find(joined.member) == nullptr) throw Refused("the master's view is wrong");
    trouble_.clear();
    publish(loop, joined.member, std::move(joined.view));
  }
  while (true) {
    auto renewed = master.ask<Renewed>(next_renewal());
    if (!std::exchange(trouble_, {}).empty()) log_info("the master is back");
    if (renewed.view) publish(loop, id_, std::move(*renewed.view));
  }
}

void Membership::publish(EventLoop& loop, uint64_t id, View view) {
  const uint64_t epoch = view.epoch;
  const Micros end = loop.now() + lease_of(view) / 8;
  {
    const std::scoped_lock lock(mutex_);
    view_ = std::make_shared<const View>(std::move(view));
    id_ = id;
  }
  news_.ring();
  if (options_.profile.role != Role::memory_node) return;
  // A short wait lets the very next renewal carry the acknowledgement.
  while (next_renewal().applied_epoch < epoch && acknowledged_.wait(loop, end)) {
  }
}

Renew Membership::next_renewal() const {
  const std::scoped_lock lock(mutex_);
  return {view_->cluster_id, id_, view_->epoch, applied_epoch_, usage_};
}

void Membership::fail_join(const std::string& reason) {
  const std::scoped_lock lock(mutex_);
  join_failure_ = reason;
  news_.ring();
}

}  // namespace fusee
