#include "gateway/messaging/messaging.h"

#include <fmt/core.h>

namespace fusee {
namespace {

// One field: a Messaging::Doubt.
constexpr std::string_view kDoubtTopic = "doubt";

// It is told to drop its cache instead, and keeps its connection.
bool hears_only_invalidations(const Peer& peer) {
  return peer.subscriptions.count == 1 &&
         peer.subscriptions.of(ChannelKind::plain).contains(Tracker::kChannel);
}

}  // namespace

Messaging::Messaging(GatewayState& gateway)
    : pubsub(gateway.bus),
      waiters(gateway.scheduler, gateway.bus),
      tracker(gateway),
      subscribing(gateway.scheduler),
      gateway_(gateway) {
  gateway.bus.on(kDoubtTopic, [this](GatewayId, std::string_view bytes) {
    resolve(static_cast<Doubt>(FieldReader(bytes).number()));
    return std::string();
  });
  gateway.bus.watch([this](GatewayId, LinkEvent event) {
    if (event == LinkEvent::gap) resolve(Doubt::subscribers);
  });
}

void Messaging::start() {
  gateway_.client.on_removal([this](Key key, Removal cause) { announce_removal(key, cause); });
}

void Messaging::release(const Effects& effects, Peer& writer, Reach reach,
                        std::vector<Waiters::Round>& rounds) {
  publish(effects);
  if (!has_listeners()) return;
  if (waiters.anyone_waits()) wake(effects, rounds);
  if (tracker.anyone_tracks()) tracker.apply(effects, writer);

  if (effects.unrecorded && effects.key_events.size() >= Effects::kMostEvents &&
      notified_classes() != 0) {
    spread(Doubt::subscribers);
  } else if (effects.databases_flushed || effects.databases_swapped ||
             (effects.unrecorded && !reach)) {
    spread(Doubt::caches);
  } else if (effects.unrecorded) {
    tracker.announce_changes(*reach);
    spread(Doubt::waiters);
  }
}

void Messaging::publish(const Effects& effects) {
  size_t notified = 0;
  const auto notify_up_to = [&](size_t end) {
    for (; notified < end && notified_classes() != 0; ++notified) {
      const Effects::KeyEvent& event = effects.key_events[notified];
      notify(event.kind, event.event, {event.db, event.key});
    }
  };
  for (const Effects::Publication& publication : effects.publications) {
    notify_up_to(publication.events_before);
    pubsub.publish(publication.kind, publication.channel, publication.message);
  }
  notify_up_to(effects.key_events.size());
}

void Messaging::notify(uint32_t kind, std::string_view event, Key key) {
  if ((kind & notified_classes()) == 0) return;
  const KeyspaceEvents& events = gateway_.settings.keyspace_events;
  if (events.by_key) {
    pubsub.publish(ChannelKind::plain, fmt::format("__keyspace@{}__:{}", key.db, key.name), event);
  }
  if (events.by_event) {
    pubsub.publish(ChannelKind::plain, fmt::format("__keyevent@{}__:{}", key.db, event), key.name);
  }
}

// A pop helps nobody who waits, and nor does the "del" that follows it.
void Messaging::wake(const Effects& effects, std::vector<Waiters::Round>& rounds) {
  std::optional<Key> woken;
  std::optional<Key> popped;
  for (const Effects::KeyEvent& event : effects.key_events) {
    const Key key{event.db, event.key};
    if (!event.is_change() || key == woken) continue;
    if (event.takes_from()) {
      popped = key;
    } else if (key != popped || event.event != "del") {
      woken = key;
      if (auto round = waiters.announce_change(key)) rounds.push_back(std::move(*round));
    }
  }
}

void Messaging::announce_removal(Key key, Removal cause) {
  if (key.db == kInternalDb || !has_listeners()) return;
  if (cause == Removal::expired) {
    notify(event_class::kExpired, "expired", key);
  } else {
    notify(event_class::kEvicted, "evicted", key);
  }
  tracker.announce_changes({&key, 1});
  // Those who read a stream as a group are told that it is gone.
  waiters.announce_change(key);
}

void Messaging::spread(Doubt doubt) {
  gateway_.bus.tell_others(kDoubtTopic, FieldWriter().number(static_cast<uint64_t>(doubt)).bytes());
  resolve(doubt);
}

void Messaging::resolve(Doubt doubt) {
  waiters.recheck();
  if (doubt >= Doubt::caches) tracker.invalidate_all();
  if (doubt < Doubt::subscribers) return;
  for (Peer* subscriber : pubsub.local_subscribers()) {
    if (!hears_only_invalidations(*subscriber)) subscriber->hang_up();
  }
}

void Messaging::forget(Peer& peer) {
  subscribing.end_burst(peer);
  pubsub.forget(peer);
  tracker.disable(peer);
}

void Messaging::housekeep() {
  waiters.housekeep();
  tracker.enforce_limit();
}

}  // namespace fusee
