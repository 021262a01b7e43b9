#include "gateway/messaging/waiters.h"

#include <algorithm>

#include "gateway/bus/fields.h"

namespace fusee {

struct WaitedKey {
  using Queue = std::list<Waiter::Place*>;

  std::string name;
  Condition round_ended;
  Queue list_takers;
  Queue zset_takers;
  Queue readers;
  bool announced = false;  // the other gateways know that this one wants its rounds
  bool idle = false;       // nobody here has waited since the last housekeeping
  std::vector<GatewayId> elsewhere;
  std::vector<GatewayId> lots;  // those that have not yet gone first

  uint64_t rounds_ended = 0;
  size_t open_turns = 0;         // not zero during a round
  std::vector<GatewayId> later;  // who follows this round
  // Set if another round is wanted: who follows that one.
  std::optional<std::vector<GatewayId>> next_round;

  [[nodiscard]] Queue& queue(ValueType type) {
    if (type == ValueType::list) return list_takers;
    return type == ValueType::zset ? zset_takers : readers;
  }
  [[nodiscard]] bool has_waiters() const {
    return !list_takers.empty() || !zset_takers.empty() || !readers.empty();
  }
  [[nodiscard]] Key key() const {
    return {static_cast<uint32_t>(name[0]), std::string_view(name).substr(1)};
  }
};

namespace {

// Fields: a key's name, and whether the sender wants its rounds.
constexpr std::string_view kInterestTopic = "waiting";
// Fields: a key's name, then the gateways that follow the receiver.
constexpr std::string_view kRoundTopic = "round";
// Fields: a client's id and a Waiter::Ending. The answer is empty unless the client was blocked.
constexpr std::string_view kUnblockTopic = "unblock";

std::string waited_name(Key key) {
  return std::string(1, static_cast<char>(key.db)).append(key.name);
}

std::string interest_message(const WaitedKey& key) {
  return FieldWriter().text(key.name).number(key.announced ? 1 : 0).bytes();
}

void call_on(Waiter& waiter) {
  waiter.due = true;
  waiter.peer.wake();
}

}  // namespace

Waiters::Waiters(Scheduler& scheduler, Bus& bus)
    : scheduler_(scheduler), bus_(bus), waiter_left_(scheduler) {
  bus.on(kInterestTopic, [this](GatewayId from, std::string_view bytes) {
    take_interest(from, bytes);
    return std::string();
  });
  bus.on(kRoundTopic, [this](GatewayId, std::string_view bytes) {
    take_round(bytes);
    return std::string();
  });
  bus.on_slow(kUnblockTopic, [this](GatewayId, std::string_view bytes) {
    FieldReader fields(bytes);
    const uint64_t client = fields.number();
    const bool with_error = fields.number() == static_cast<uint64_t>(Waiter::Ending::error);
    return std::string(
        unblock(client, with_error ? Waiter::Ending::error : Waiter::Ending::timeout) ? "1" : "");
  });
  bus.watch([this](GatewayId gateway, LinkEvent event) { follow_link(gateway, event); });
}

// A change may have come since the command found nothing, so the waiter starts with another try.
std::shared_ptr<Waiter> Waiters::enter(Peer& peer, const Effects::Wait& wait) {
  auto waiter = std::make_shared<Waiter>(Waiter{.peer = peer, .type = wait.type});
  waiters_.emplace(peer.id, waiter);
  peer.blocked = true;
  for (const std::string& name : wait.keys) {
    const KeyHandle key = find_or_add(waited_name({peer.db, name}));
    WaitedKey::Queue& queue = key->queue(wait.type);
    if (!queue.empty() && queue.back()->waiter == waiter.get()) continue;
    Waiter::Place& place = waiter->places.emplace_back(Waiter::Place{waiter.get(), key});
    place.position = queue.insert(queue.end(), &place);
    key->idle = false;
    set_announced(*key, true);
    if (queue.size() == 1) start_round(key, {});
  }
  peer.wake();
  return waiter;
}

std::vector<Key> Waiters::begin_try(Waiter& waiter) {
  waiter.due = false;
  std::map<uint64_t, Key> by_turn;
  for (Waiter::Place& place : waiter.places) {
    place.trying = place.turn != 0;
    if (place.trying) by_turn.emplace(place.turn, place.key->key());
  }
  std::vector<Key> keys;
  keys.reserve(by_turn.size());
  for (const auto& [turn, key] : by_turn) keys.push_back(key);
  return keys;
}

// What the first taker did not find, those behind it would not find either.
void Waiters::end_try(Waiter& waiter) {
  for (Waiter::Place& place : waiter.places) {
    if (!std::exchange(place.trying, false)) continue;
    place.turn = 0;
    end_turn(*place.key);
  }
}

void Waiters::leave(Waiter& waiter) {
  for (const Waiter::Place& place : waiter.places) {
    WaitedKey& key = *place.key;
    WaitedKey::Queue& queue = key.queue(waiter.type);
    queue.erase(place.position);
    if (place.turn == 0) continue;
    if (&queue != &key.readers && !queue.empty()) give_turn(*queue.front());
    end_turn(key);
  }
  waiter.left = true;
  waiter.peer.blocked = false;
  waiters_.erase(waiter.peer.id);
  waiter_left_.notify_all();
}

std::optional<Waiters::Round> Waiters::announce_change(Key key) {
  const KeyHandle waited = find(waited_name(key));
  if (!waited) return std::nullopt;
  std::vector<GatewayId> order = waited->elsewhere;
  if (waited->has_waiters()) order.push_back(bus_.self());
  if (order.empty()) return std::nullopt;
  std::rotate(order.begin(), std::ranges::find(order, draw(*waited, order)), order.end());
  if (order.front() == bus_.self()) return start_round(waited, {order.begin() + 1, order.end()});
  pass_on(waited->name, order);
  return std::nullopt;
}

// Drawing without putting back gives equal shares, in no order that a workload could match.
GatewayId Waiters::draw(WaitedKey& key, const std::vector<GatewayId>& candidates) {
  std::erase_if(key.lots, [&](GatewayId lot) { return std::ranges::count(candidates, lot) == 0; });
  if (key.lots.empty()) key.lots = candidates;
  std::swap(key.lots[scheduler_.random() % key.lots.size()], key.lots.back());
  const GatewayId drawn = key.lots.back();
  key.lots.pop_back();
  return drawn;
}

bool Waiters::is_awaited(Key key, std::optional<ValueType> type) const {
  const KeyHandle waited = waiters_.empty() ? nullptr : find(waited_name(key));
  return waited && (type ? !waited->queue(*type).empty() : waited->has_waiters());
}

std::optional<Waiters::Round> Waiters::offer(Key key) {
  const KeyHandle waited = find(waited_name(key));
  if (!waited) return std::nullopt;
  return start_round(waited, {});
}

void Waiters::await(const Round& round) {
  round.key->round_ended.wait([&] { return round.key->rounds_ended >= round.number; });
}

// A round that is under way may have missed the change, so another follows it.
Waiters::Round Waiters::start_round(const KeyHandle& key, const std::vector<GatewayId>& later) {
  std::vector<GatewayId>& followers =
      key->next_round ? *key->next_round : key->next_round.emplace();
  for (const GatewayId gateway : later) {
    if (std::ranges::count(followers, gateway) == 0) followers.push_back(gateway);
  }
  Round round{key, key->rounds_ended + (key->open_turns == 0 ? 1 : 2)};
  if (key->open_turns == 0) run_next_round(*key);
  return round;
}

void Waiters::run_next_round(WaitedKey& key) {
  if (!key.next_round) return;
  key.later = std::move(*key.next_round);
  key.next_round.reset();
  for (WaitedKey::Queue* takers : {&key.list_takers, &key.zset_takers}) {
    if (!takers->empty()) give_turn(*takers->front());
  }
  for (Waiter::Place* reader : key.readers) give_turn(*reader);
  if (key.open_turns == 0) end_round(key);
}

void Waiters::give_turn(Waiter::Place& place) {
  place.turn = ++last_turn_;
  ++place.key->open_turns;
  call_on(*place.waiter);
}

void Waiters::end_turn(WaitedKey& key) {
  if (--key.open_turns != 0) return;
  end_round(key);
  run_next_round(key);
}

void Waiters::end_round(WaitedKey& key) {
  ++key.rounds_ended;
  key.round_ended.notify_all();
  pass_on(key.name, std::exchange(key.later, {}));
}

void Waiters::pass_on(std::string_view name, const std::vector<GatewayId>& gateways) {
  for (auto next = gateways.begin(); next != gateways.end(); ++next) {
    FieldWriter fields;
    fields.text(name);
    std::for_each(next + 1, gateways.end(), [&](GatewayId later) { fields.number(later); });
    if (bus_.tell(*next, kRoundTopic, fields.bytes())) return;
  }
}

void Waiters::take_round(std::string_view bytes) {
  FieldReader fields(bytes);
  const std::string_view name = fields.text();
  std::vector<GatewayId> later;
  while (!fields.done()) later.push_back(fields.number());
  const KeyHandle key = find(name);
  if (key && key->has_waiters()) {
    start_round(key, later);
    return;
  }
  pass_on(name, later);
  if (!key) return;
  set_announced(*key, false);
  drop_if_unused(*key);
}

// The round in return covers the changes that were made here before the interest was known.
void Waiters::take_interest(GatewayId from, std::string_view bytes) {
  FieldReader fields(bytes);
  const std::string_view name = fields.text();
  const bool wanted = fields.number() != 0;
  const KeyHandle key = find_or_add(name);
  std::erase(key->elsewhere, from);
  if (!wanted) return drop_if_unused(*key);
  key->elsewhere.push_back(from);
  pass_on(name, {from});
}

void Waiters::set_announced(WaitedKey& key, bool announced) {
  if (std::exchange(key.announced, announced) == announced) return;
  bus_.tell_others(kInterestTopic, interest_message(key));
}

void Waiters::follow_link(GatewayId gateway, LinkEvent event) {
  if (event == LinkEvent::gap) return recheck();
  for (auto next = keys_.begin(); next != keys_.end();) {
    const KeyHandle key = (next++)->second;
    if (event == LinkEvent::unlinked) {
      std::erase(key->elsewhere, gateway);
      drop_if_unused(*key);
    } else if (key->announced) {
      bus_.tell(gateway, kInterestTopic, interest_message(*key));
    }
  }
}

void Waiters::recheck() {
  for (const auto& [name, key] : keys_) {
    if (key->has_waiters()) start_round(key, {});
  }
  for (const auto& [client, waiter] : waiters_) {
    if (waiter->places.empty()) call_on(*waiter);
  }
}

// Interest lingers, since a worker that was served soon blocks again.
void Waiters::housekeep() {
  recheck();
  for (auto next = keys_.begin(); next != keys_.end();) {
    const KeyHandle key = (next++)->second;
    if (key->has_waiters() || !std::exchange(key->idle, true)) continue;
    set_announced(*key, false);
    drop_if_unused(*key);
  }
}

bool Waiters::unblock(uint64_t client, Waiter::Ending ending) {
  if (gateway_of_client(client) != bus_.self()) {
    FieldWriter fields;
    fields.number(client).number(static_cast<uint64_t>(ending));
    return !bus_.ask(gateway_of_client(client), kUnblockTopic, fields.bytes()).value_or("").empty();
  }
  const auto found = waiters_.find(client);
  if (found == waiters_.end() || found->second->ending != Waiter::Ending::none) return false;
  const std::shared_ptr<Waiter> waiter = found->second;
  waiter->ending = ending;
  waiter->peer.wake();
  // A try that is under way may still serve it.
  waiter_left_.wait([&] { return waiter->left; });
  return !waiter->served;
}

Waiters::KeyHandle Waiters::find(std::string_view name) const {
  const auto found = keys_.find(name);
  return found == keys_.end() ? nullptr : found->second;
}

Waiters::KeyHandle Waiters::find_or_add(std::string_view name) {
  if (KeyHandle known = find(name)) return known;
  auto key = std::make_shared<WaitedKey>(WaitedKey{std::string(name), Condition(scheduler_)});
  keys_.emplace(key->name, key);
  return key;
}

void Waiters::drop_if_unused(const WaitedKey& key) {
  if (!key.announced && key.elsewhere.empty()) keys_.erase(key.name);
}

}  // namespace fusee
