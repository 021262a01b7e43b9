#include "fuseecore/cluster/membership.h"

#include <deque>
#include <utility>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

constexpr Micros kFirstPause = 10ms;
constexpr Micros kLongestPause = 200ms;
constexpr Micros kPauseAfterRefusal = 1s;
constexpr Micros kLeaveLimit = 2s;

// Hanging up is taken for death, so the limit is one after which the lease is gone anyway.
Micros reply_limit(const View& view) {
  return std::max<Micros>(2 * view.lease(), 1s);
}

}  // namespace

// One connection to the master. An acknowledgement does not wait for the reply that the master
// holds: it goes out as a second renewal, which releases the first.
struct Membership::Conversation {
  MasterConnection master;
  FiberMutex sending;
  std::deque<Micros> unanswered;  // when each was sent
  uint64_t told_step = 0;
};

Membership::Membership(EventLoop& loop, MembershipOptions options)
    : loop_(loop), options_(std::move(options)) {
  options_.profile.token = random_word();
  thread_ = std::thread([this] { run_thread(); });
}

Membership::~Membership() {
  hang_up();
}

Standing Membership::standing() const {
  const std::scoped_lock lock(mutex_);
  if (join_failure_) throw std::runtime_error("cannot join the cluster: " + *join_failure_);
  return standing_;
}

void Membership::acknowledge(uint64_t step) {
  const std::scoped_lock lock(mutex_);
  if (step <= acknowledged_step_) return;
  acknowledged_step_ = step;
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
  while (id_ != 0 && !standing().removal) {
    try {
      MasterConnection(loop_, options_.master, options_.secret, kLeaveLimit)
          .ask<Left>(Leave{standing().view->cluster_id, id_});
      break;
    } catch (const std::runtime_error& error) {
      if (loop_.now() >= end) {
        log_warning(std::string("left without telling the master: ") + error.what());
        break;
      }
    }
    loop_.sleep(kLongestPause);
  }
  hang_up();
}

void Membership::hang_up() {
  stop_.ring();
  if (thread_.joinable()) thread_.join();
}

void Membership::run_thread() {
  try {
    EventLoop loop;
    loop.run([&] {
      // The loop's destructor unwinds these fibers, wherever they wait.
      loop.spawn([&] { relay_acknowledgements(loop); });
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
    } catch (const Removed& error) {
      return end_as_removed(error.what());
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
    // A restarted master waits one lease for its members.
    if (id_ != 0) pause = std::min(pause, standing().view->lease() / 8);
    loop.sleep(refused ? kPauseAfterRefusal : pause);
  }
}

void Membership::converse(EventLoop& loop) {
  const Micros limit = id_ == 0 ? kHandshakeLimit : reply_limit(*standing().view);
  const auto conversation = std::make_shared<Conversation>(
      Conversation{{loop, options_.master, options_.secret, limit}, FiberMutex(loop)});
  MasterConnection& master = conversation->master;
  if (id_ == 0) {
    const Micros asked_at = loop.now();
    auto joined = master.ask<Joined>(Join{options_.profile});
    if (joined.view.find(joined.member) == nullptr) throw Refused("the master's view is wrong");
    trouble_.clear();
    master.set_limit(reply_limit(joined.view));
    const std::scoped_lock lock(mutex_);
    standing_ = {.lease_end = asked_at + joined.view.lease()};
    standing_.view = std::make_shared<const View>(std::move(joined.view));
    id_ = joined.member;
    news_.ring();
  }
  conversation_ = conversation;
  while (true) {
    if (conversation->unanswered.empty()) renew(loop, *conversation);
    const auto renewed = master.receive<Renewed>();
    publish(complete(renewed), conversation->unanswered.front());
    conversation->unanswered.pop_front();
    if (!std::exchange(trouble_, {}).empty()) log_info("the master is back");
  }
}

void Membership::relay_acknowledgements(EventLoop& loop) {
  while (true) {
    acknowledged_.wait(loop);
    const std::shared_ptr<Conversation> conversation = conversation_.lock();
    if (conversation && conversation->told_step < next_renewal().acknowledged_step) {
      renew(loop, *conversation);
    }
  }
}

void Membership::renew(EventLoop& loop, Conversation& conversation) {
  const std::scoped_lock lock(conversation.sending);
  const Renew renewal = next_renewal();
  conversation.told_step = renewal.acknowledged_step;
  conversation.unanswered.push_back(loop.now());
  conversation.master.send(renewal);
}

// The newest view, with its map.
std::shared_ptr<const View> Membership::complete(const Renewed& renewed) const {
  std::shared_ptr<const View> known = standing().view;
  if (!renewed.view || renewed.view->epoch <= known->epoch) return known;
  if (!renewed.same_map) return renewed.view;
  if (renewed.view->map_epoch != known->map_epoch) throw Refused("the master's view is wrong");
  auto view = std::make_shared<View>(*renewed.view);
  view->map = known->map;
  validate(*view);
  return view;
}

// The master counts the lease from when it got the request, which is no earlier than `asked_at`.
void Membership::publish(std::shared_ptr<const View> view, Micros asked_at) {
  const std::scoped_lock lock(mutex_);
  standing_.lease_end = asked_at + view->lease();
  standing_.view = std::move(view);
  news_.ring();
}

Renew Membership::next_renewal() const {
  const std::scoped_lock lock(mutex_);
  return {standing_.view->cluster_id, id_, standing_.view->epoch, acknowledged_step_, usage_};
}

void Membership::end_as_removed(const std::string& reason) {
  if (leaving_) return;
  const std::scoped_lock lock(mutex_);
  standing_.removal = reason;
  news_.ring();
}

void Membership::fail_join(const std::string& reason) {
  const std::scoped_lock lock(mutex_);
  join_failure_ = reason;
  news_.ring();
}

}  // namespace fusee
