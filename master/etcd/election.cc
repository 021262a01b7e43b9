#include "master/etcd/election.h"

#include <algorithm>
#include <ctime>
#include <utility>

#include "fuseecore/runtime/log.h"

namespace fusee::etcd {
namespace {

using namespace std::chrono_literals;

constexpr Micros kStandbyPause = 200ms;

// Unlike the steady clock, it runs on while the machine is suspended, as etcd's does.
Micros time_since_boot() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) + Micros(time.tv_nsec / 1000);
}

}  // namespace

Timing::Timing(Micros member_lease)
    : time_to_live(std::max(2s, std::chrono::ceil<std::chrono::seconds>(3 * member_lease))),
      trust(Micros(time_to_live) * 4 / 5),
      renewal_pause(Micros(time_to_live) / 10),
      request_limit(std::chrono::milliseconds(time_to_live) / 4) {}

Election::Election(const Options& options, const Timing& timing, std::string name)
    : key_(options.leader_key()),
      name_(std::move(name)),
      timing_(timing),
      client_(options, timing.request_limit),
      thread_([this] { run(); }) {}

Election::~Election() {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  thread_.join();
}

Term Election::term() const {
  const std::scoped_lock lock(mutex_);
  return time_since_boot() < trusted_until_ ? term_ : Term::none;
}

void Election::resign(Term term) {
  const std::scoped_lock lock(mutex_);
  if (term_ == term) term_ = Term::none;
}

std::string Election::obstacle() const {
  const std::scoped_lock lock(mutex_);
  return obstacle_;
}

void Election::run() {
  for (bool stopping = false; !stopping;) {
    try {
      const Term current = term();
      current == Term::none ? stand() : renew(current);
    } catch (const std::exception& error) {
      note_obstacle(error.what());
    }
    std::unique_lock lock(mutex_);
    const Micros pause = term_ == Term::none ? kStandbyPause : timing_.renewal_pause;
    stopping = changed_.wait_for(lock, pause, [this] { return stopping_; });
  }
  give_lease_back();
}

void Election::stand() {
  give_lease_back();
  if (const std::optional<Entry> leader = client_.get(key_)) {
    return note_obstacle("the leader is " + printable(leader->value));
  }
  const Micros asked_at = time_since_boot();
  lease_ = client_.grant(timing_.time_to_live);
  const std::optional<int64_t> revision = client_.put_if({{key_, 0}}, key_, name_, lease_);
  if (!revision) return;
  const std::scoped_lock lock(mutex_);
  term_ = static_cast<Term>(*revision);
  trusted_until_ = asked_at + timing_.trust;
  obstacle_ = "the election has not ended";
}

// An etcd leader renews leases without asking its peers, even if they have replaced it. The read
// needs a quorum.
void Election::renew(Term term) {
  const Micros asked_at = time_since_boot();
  const std::optional<Entry> leader = client_.keep_alive(lease_) ? client_.get(key_) : std::nullopt;
  if (!leader || static_cast<Term>(leader->revision) != term) return resign(term);
  const std::scoped_lock lock(mutex_);
  trusted_until_ = asked_at + timing_.trust;
}

void Election::give_lease_back() {
  {
    const std::scoped_lock lock(mutex_);
    term_ = Term::none;
  }
  if (lease_ == LeaseId::none) return;
  try {
    client_.revoke(std::exchange(lease_, LeaseId::none));
  } catch (const Unavailable&) {
    // It has ended already, or soon will.
  }
}

void Election::note_obstacle(const std::string& obstacle) {
  {
    const std::scoped_lock lock(mutex_);
    if (std::exchange(obstacle_, obstacle) == obstacle) return;
  }
  log_info(obstacle);
}

}  // namespace fusee::etcd
