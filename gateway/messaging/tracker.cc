#include "gateway/messaging/tracker.h"

#include <algorithm>

#include "gateway/bus/fields.h"
#include "gateway/messaging/push_writer.h"

namespace fusee {
namespace {

// One field: whether the sender has tracking clients.
constexpr std::string_view kTrackingTopic = "tracking";
// Fields: keys.
constexpr std::string_view kChangesTopic = "changes";
// One field: a client's id. The answer is empty unless it exists.
constexpr std::string_view kTargetTopic = "redirect-to";
// Fields: the ids of a tracking client and its target, then keys; none stands for all.
constexpr std::string_view kRedirectedTopic = "redirected";
// Fields: the same two ids.
constexpr std::string_view kBrokenTopic = "redirect-broken";

constexpr size_t kReportSlots = 8192;
// Bounds the pause after tracking-table-max-keys was lowered by much.
constexpr size_t kMaxEvictionsAtOnce = 50'000;

std::string tracking_message(bool on) {
  return FieldWriter().number(on ? 1 : 0).bytes();
}

std::vector<std::string_view> remaining_texts(FieldReader& fields) {
  std::vector<std::string_view> texts;
  while (!fields.done()) texts.push_back(fields.text());
  return texts;
}

// RESP2 has no place for an invalidation but a subscriber's messages. No keys stands for all.
void push_invalidation(Peer& receiver, std::span<const std::string_view> keys, bool redirected) {
  const bool resp3 = receiver.protocol == Protocol::resp3;
  if (!resp3 && !(redirected && receiver.is_subscribed())) return;
  PushWriter push(resp3 ? 2 : 3, receiver.protocol);
  Reply& reply = push.reply();
  reply.bulk(resp3 ? "invalidate" : "message");
  if (!resp3) reply.bulk(Tracker::kChannel);
  keys.empty() ? reply.null() : reply.array(keys.size());
  for (const std::string_view key : keys) reply.bulk(key);
  receiver.push(push.unmarked());
}

bool is_own_change(const Peer& client, const Peer* writer) {
  return &client == writer && client.tracking.no_loop;
}

}  // namespace

Tracker::Tracker(GatewayState& gateway) : gateway_(gateway), reported_at_(kReportSlots) {
  Bus& bus = gateway.bus;
  bus.on(kTrackingTopic, [this](GatewayId from, std::string_view bytes) {
    elsewhere_.erase(from);
    if (FieldReader(bytes).number() != 0) elsewhere_.insert(from);
    return std::string();
  });
  bus.on(kChangesTopic, [this](GatewayId, std::string_view bytes) {
    take_changes(bytes);
    return std::string();
  });
  bus.on(kTargetTopic, [this](GatewayId from, std::string_view bytes) {
    return std::string(mark_target(FieldReader(bytes).number(), from) ? "1" : "");
  });
  bus.on(kRedirectedTopic, [this](GatewayId from, std::string_view bytes) {
    take_redirected(from, bytes);
    return std::string();
  });
  bus.on(kBrokenTopic, [this](GatewayId, std::string_view bytes) {
    FieldReader fields(bytes);
    const uint64_t client = fields.number();
    break_redirect(client, fields.number());
    return std::string();
  });
  bus.watch([this](GatewayId other, LinkEvent event) { follow_link(other, event); });
}

bool Tracker::prepare_redirect(uint64_t client) {
  const GatewayId home = gateway_of_client(client);
  if (home == gateway_.bus.self()) return mark_target(client, home);
  const auto answer = gateway_.bus.ask(home, kTargetTopic, FieldWriter().number(client).bytes());
  return answer && !answer->empty();
}

bool Tracker::mark_target(uint64_t client, GatewayId from) {
  const auto found = gateway_.peers.find(client);
  if (found == gateway_.peers.end()) return false;
  found->second->redirected_from.insert(from);
  return true;
}

void Tracker::enable(Peer& peer, TrackingState wanted) {
  wanted.prefixes.merge(peer.tracking.prefixes);
  peer.tracking = std::move(wanted);
  for (const std::string& prefix : peer.tracking.prefixes) prefixes_[prefix].insert(&peer);
  if (clients_.emplace(peer.id, &peer).second) {
    gateway_.bus.ask_others(kTrackingTopic, tracking_message(true));
  }
}

void Tracker::disable(Peer& peer) {
  if (!peer.tracking.on) return;
  for (const std::string& prefix : peer.tracking.prefixes) {
    const auto entry = prefixes_.find(prefix);
    entry->second.erase(&peer);
    if (entry->second.empty()) prefixes_.erase(entry);
  }
  peer.tracking = {};
  clients_.erase(peer.id);
  if (!clients_.empty()) return;
  readers_ = {};
  items_ = 0;
  gateway_.bus.tell_others(kTrackingTopic, tracking_message(false));
}

void Tracker::apply(const Effects& effects, Peer& writer) {
  std::vector<std::string_view> changed;
  for (const Effects::KeyEvent& event : effects.key_events) {
    if (event.kind == event_class::kTrackedRead) {
      if (writer.tracking.on && effects.began) remember(writer, event.key, *effects.began);
    } else if (event.is_change()) {
      invalidate(event.key, &writer);
      changed.emplace_back(event.key);
    }
  }
  tell_trackers(changed);
  finish_changes(changed, &writer);
  enforce_limit();
}

void Tracker::announce_changes(std::span<const Key> keys) {
  std::vector<std::string_view> changed;
  for (const Key& key : keys) invalidate(changed.emplace_back(key.name), nullptr);
  tell_trackers(changed);
  finish_changes(changed, nullptr);
}

void Tracker::take_changes(std::string_view bytes) {
  FieldReader fields(bytes);
  std::vector<std::string_view> changed = remaining_texts(fields);
  for (const std::string_view key : changed) invalidate(key, nullptr);
  finish_changes(changed, nullptr);
}

void Tracker::tell_trackers(Names keys) {
  if (keys.empty() || elsewhere_.empty()) return;
  FieldWriter fields;
  for (const std::string_view key : keys) fields.text(key);
  for (const GatewayId other : elsewhere_) gateway_.bus.tell(other, kChangesTopic, fields.bytes());
}

uint64_t& Tracker::reported_at(std::string_view key) {
  return reported_at_[std::hash<std::string_view>()(key) % kReportSlots];
}

void Tracker::remember(Peer& reader, std::string_view key, uint64_t began) {
  if (std::max(reported_at(key), all_reported_at_) > began) return send(reader, {&key, 1});
  ClientIds& ids = readers_[std::string(key)];
  if (std::ranges::binary_search(ids, reader.id)) return;
  if (ids.size() == ids.capacity()) {
    auto* const gone =
        std::remove_if(ids.begin(), ids.end(), [&](uint64_t id) { return !clients_.contains(id); });
    items_ -= ids.end() - gone;
    ids.erase(gone, ids.end());
  }
  ids.insert(std::ranges::upper_bound(ids, reader.id), reader.id);
  ++items_;
}

void Tracker::invalidate(std::string_view key, const Peer* writer) {
  const auto entry = readers_.find(absl::string_view(key.data(), key.size()));
  if (entry == readers_.end()) return;
  for (const uint64_t id : entry->second) {
    const auto found = clients_.find(id);
    if (found == clients_.end()) continue;
    Peer& client = *found->second;
    if (!client.tracking.broadcast && !is_own_change(client, writer)) send(client, {&key, 1});
  }
  items_ -= entry->second.size();
  readers_.erase(entry);
}

// Warns the reads that are under way, and serves the prefixes.
void Tracker::finish_changes(std::vector<std::string_view>& keys, const Peer* writer) {
  if (clients_.empty()) return;
  for (const std::string_view key : keys) reported_at(key) = ++clock_;
  if (prefixes_.empty()) return;
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  for (const auto& [prefix, clients] : prefixes_) {
    const auto first = std::ranges::lower_bound(keys, std::string_view(prefix));
    auto last = first;
    while (last != keys.end() && last->starts_with(prefix)) ++last;
    if (first == last) continue;
    for (Peer* client : clients) {
      if (!is_own_change(*client, writer)) send(*client, {first, last});
    }
  }
}

void Tracker::invalidate_all() {
  all_reported_at_ = ++clock_;
  readers_ = {};
  items_ = 0;
  for (const auto& [id, client] : clients_) send(*client, {});
}

// Searching from the table's start for each victim would take ever longer, so a batch goes at once.
void Tracker::enforce_limit() {
  const uint64_t limit = gateway_.settings.tracking_max_keys;
  if (limit == 0 || readers_.size() <= limit) return;
  size_t excess = std::min<size_t>(readers_.size() - limit + limit / 1024, kMaxEvictionsAtOnce);
  for (auto next = readers_.begin(); excess > 0; --excess) invalidate((next++)->first, nullptr);
}

void Tracker::send(Peer& client, Names keys) {
  const uint64_t target = client.tracking.redirect;
  if (target == 0) return push_invalidation(client, keys, false);
  bool sent = false;
  if (gateway_of_client(target) == gateway_.bus.self()) {
    sent = deliver_redirected(target, keys);
  } else {
    FieldWriter fields;
    fields.number(client.id).number(target);
    for (const std::string_view key : keys) fields.text(key);
    sent = gateway_.bus.tell(gateway_of_client(target), kRedirectedTopic, fields.bytes());
  }
  if (!sent) break_redirect(client.id, target);
}

bool Tracker::deliver_redirected(uint64_t target, Names keys) {
  const auto found = gateway_.peers.find(target);
  if (found == gateway_.peers.end()) return false;
  push_invalidation(*found->second, keys, true);
  return true;
}

void Tracker::take_redirected(GatewayId from, std::string_view bytes) {
  FieldReader fields(bytes);
  const uint64_t client = fields.number();
  const uint64_t target = fields.number();
  if (deliver_redirected(target, remaining_texts(fields))) return;
  gateway_.bus.tell(from, kBrokenTopic, FieldWriter().number(client).number(target).bytes());
}

void Tracker::break_redirect(uint64_t client, uint64_t target) {
  const auto found = clients_.find(client);
  if (found == clients_.end() || found->second->tracking.redirect != target) return;
  Peer& peer = *found->second;
  peer.tracking.redirect_broken = true;
  if (peer.protocol != Protocol::resp3) return;
  PushWriter push(2);
  push.reply().bulk("tracking-redir-broken");
  push.reply().integer(static_cast<int64_t>(target));
  peer.push(push.unmarked());
}

// A target hears of a lost link from its own gateway: the tracking client's may be gone.
void Tracker::follow_link(GatewayId gateway, LinkEvent event) {
  if (event == LinkEvent::linked && !clients_.empty()) {
    gateway_.bus.tell(gateway, kTrackingTopic, tracking_message(true));
  }
  if (event == LinkEvent::unlinked) elsewhere_.erase(gateway);
  if (event == LinkEvent::linked) return;
  for (const auto& [id, peer] : gateway_.peers) {
    if (peer->redirected_from.contains(gateway)) push_invalidation(*peer, {}, true);
  }
}

}  // namespace fusee
