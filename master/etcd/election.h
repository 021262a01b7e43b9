#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "fuseecore/runtime/scheduler.h"
#include "master/etcd/client.h"

namespace fusee::etcd {

// One spell of leadership: the revision at which its leader key was written.
enum class Term : int64_t { none = 0 };

// Everything follows from the members' lease.
struct Timing {
  explicit Timing(Micros member_lease);

  // Long enough that members have hung up on a silent leader before its successor starts.
  std::chrono::seconds time_to_live;
  // The rest of the time to live is a margin for clocks that run at different rates.
  Micros trust;
  Micros renewal_pause;
  std::chrono::milliseconds request_limit;
};

// Stands for leadership and keeps it, on a thread of its own. The leader is whoever created the
// leader key, which lives as long as that master's etcd lease.
//
// Invariant: while term() returns a term, no other master has a later one. A term is trusted for
// less than the lease's time to live, counted from before the request that renewed the lease, and
// the trust ends before the lease is given back.
class Election {
 public:
  // `name` tells the other masters who leads.
  Election(const Options& options, const Timing& timing, std::string name);
  Election(const Election&) = delete;
  Election& operator=(const Election&) = delete;
  // Hands leadership on at once.
  ~Election();

  [[nodiscard]] Term term() const;
  // Ends the term if it still runs, and stands again.
  void resign(Term term);
  // Why this master does not lead.
  [[nodiscard]] std::string obstacle() const;

 private:
  void run();
  void stand();
  void renew(Term term);
  void give_lease_back();
  void note_obstacle(const std::string& obstacle);

  const std::string key_;
  const std::string name_;
  const Timing timing_;
  Client client_;
  LeaseId lease_ = LeaseId::none;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  Term term_ = Term::none;
  Micros trusted_until_{};
  std::string obstacle_ = "the election has not ended";
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace fusee::etcd
