#pragma once

#include <algorithm>
#include <map>

#include "fuseecore/runtime/sync.h"
#include "gateway/state/peer.h"

namespace fusee {

// Programs send SUBSCRIBE on one connection and then, without waiting for its reply, look at a key
// on another. Redis runs the two in that order. Here a subscription takes a round trip to the other
// gateways, so this gateway's other clients wait for a connection that is in a burst of them.
class SubscribingClients {
 public:
  explicit SubscribingClients(Scheduler& scheduler) : scheduler_(scheduler), ended_(scheduler) {}

  [[nodiscard]] bool empty() const { return since_.empty(); }
  [[nodiscard]] bool has(const Peer& peer) const { return since_.contains(peer.id); }

  void begin_burst(const Peer& peer) { since_.try_emplace(peer.id, scheduler_.now()); }
  // It has run out of requests, or gone on to other commands.
  void end_burst(const Peer& peer) {
    if (since_.erase(peer.id) != 0) ended_.notify_all();
  }

  // Waits for the bursts that have begun, but for none that has lasted long.
  void await_bursts() {
    const Micros arrived = scheduler_.now();
    const auto holds_up = [&](const auto& burst) {
      return burst.second <= arrived && scheduler_.now() < burst.second + kLongestAwaited;
    };
    ended_.wait_for(kLongestAwaited, [&] { return std::ranges::none_of(since_, holds_up); });
  }

 private:
  static constexpr Micros kLongestAwaited = std::chrono::milliseconds(250);

  Scheduler& scheduler_;
  std::map<uint64_t, Micros> since_;  // by client
  Condition ended_;
};

}  // namespace fusee
