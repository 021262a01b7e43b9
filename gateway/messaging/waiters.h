#pragma once

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "fuseecore/runtime/sync.h"
#include "gateway/bus/bus.h"
#include "gateway/commands/effects.h"
#include "gateway/state/peer.h"

namespace fusee {

struct WaitedKey;

// A blocked client.
struct Waiter {
  enum class Ending : uint8_t { none, timeout, error };

  // Its place in one key's queue.
  struct Place {
    Waiter* waiter = nullptr;
    std::shared_ptr<WaitedKey> key;
    std::list<Place*>::iterator position;
    uint64_t turn = 0;    // not zero while the key's round waits for this waiter; grows with time
    bool trying = false;  // the try under way began after it got the turn
  };

  Peer& peer;
  ValueType type{};
  std::list<Place> places;
  bool due = true;  // it should try again
  Ending ending = Ending::none;
  bool served = false;
  bool left = false;
};

// This gateway's blocked clients, and the keys that clients of the others wait for.
//
// A change to a key starts a round on one gateway, picked by lot among those that wait for it. The
// gateway's waiters try in the order in which they came, and then the round passes to the next
// gateway. Rounds are hints: what a waiter takes, it takes in a transaction of its own.
//
// Invariant: after each change to a key, a try begins by the first waiter for it on every gateway,
// and by all who wait for a stream. If the hint is lost, the next recheck() makes up for it.
class Waiters {
 public:
  // The point at which this gateway's waiters have seen a change.
  struct Round {
    std::shared_ptr<WaitedKey> key;
    uint64_t number = 0;
  };

  Waiters(Scheduler& scheduler, Bus& bus);

  // For the waiter's own fiber, which Peer::wake() calls on. None of these suspends.
  [[nodiscard]] std::shared_ptr<Waiter> enter(Peer& peer, const Effects::Wait& wait);
  // The keys for which it is the waiter's turn, in the order of their changes.
  [[nodiscard]] static std::vector<Key> begin_try(Waiter& waiter);
  void end_try(Waiter& waiter);
  void leave(Waiter& waiter);

  // Gives a round if the change went to this gateway's waiters first.
  std::optional<Round> announce_change(Key key);
  // Whether clients of this gateway wait for the key, as any type if none is given.
  [[nodiscard]] bool is_awaited(Key key, std::optional<ValueType> type = {}) const;
  // Starts a round on this gateway only.
  std::optional<Round> offer(Key key);
  // Suspends until the round has ended.
  static void await(const Round& round);

  void recheck();
  // Call it about once a second.
  void housekeep();

  // Suspends. False if the client, on whichever gateway, was not blocked.
  bool unblock(uint64_t client, Waiter::Ending ending);

  [[nodiscard]] bool anyone_waits() const { return !keys_.empty(); }
  [[nodiscard]] size_t local_count() const { return waiters_.size(); }

 private:
  using KeyHandle = std::shared_ptr<WaitedKey>;

  [[nodiscard]] KeyHandle find(std::string_view name) const;
  KeyHandle find_or_add(std::string_view name);
  void drop_if_unused(const WaitedKey& key);
  void set_announced(WaitedKey& key, bool announced);
  void take_interest(GatewayId from, std::string_view bytes);
  void take_round(std::string_view bytes);
  void follow_link(GatewayId gateway, LinkEvent event);

  Round start_round(const KeyHandle& key, const std::vector<GatewayId>& later);
  void give_turn(Waiter::Place& place);
  void run_next_round(WaitedKey& key);
  void end_turn(WaitedKey& key);
  void end_round(WaitedKey& key);
  void pass_on(std::string_view name, const std::vector<GatewayId>& gateways);
  GatewayId draw(WaitedKey& key, const std::vector<GatewayId>& candidates);

  Scheduler& scheduler_;
  Bus& bus_;
  // By the database's number in one byte, then the key. Each name lies in its WaitedKey.
  std::unordered_map<std::string_view, KeyHandle> keys_;
  std::map<uint64_t, std::shared_ptr<Waiter>> waiters_;  // by client id
  uint64_t last_turn_ = 0;
  Condition waiter_left_;
};

}  // namespace fusee
