#pragma once

#include <optional>
#include <span>
#include <vector>

#include "gateway/messaging/pubsub.h"
#include "gateway/messaging/subscribing_clients.h"
#include "gateway/messaging/tracker.h"
#include "gateway/messaging/waiters.h"

namespace fusee {

class CommandTable;

// Turns what commands have done into messages, notifications, wake-ups and invalidations.
//
// Invariant: nothing is announced before its commit. Whoever began to listen before a commit hears
// of it, at worst as "anything may have changed".
class Messaging {
 public:
  // All the keys that a transaction may have changed, if they are known.
  using Reach = std::optional<std::span<const Key>>;

  explicit Messaging(GatewayState& gateway);

  // Call it once the bus and the shared settings have started.
  void start();

  // Whether anyone in the cluster needs to hear of changes to keys.
  [[nodiscard]] bool has_listeners() const {
    return waiters.anyone_waits() || tracker.anyone_tracks() || notified_classes() != 0;
  }
  // The classes of keyspace events that are on. They are recorded even with no subscriber, as one
  // may come before the commit.
  [[nodiscard]] uint32_t recorded_classes() const {
    const KeyspaceEvents& events = gateway_.settings.keyspace_events;
    return events.by_key || events.by_event ? events.classes : 0;
  }
  [[nodiscard]] uint32_t notified_classes() const {
    return pubsub.has_subscribers() ? recorded_classes() : 0;
  }

  // Call it after the commit. Adds the rounds that it starts on this gateway. It does not suspend.
  void release(const Effects& effects, Peer& writer, Reach reach,
               std::vector<Waiters::Round>& rounds);
  // For a transaction that had something to publish, and may or may not have committed.
  void warn_subscribers() { spread(Doubt::subscribers); }
  // Ends a client's subscriptions and tracking.
  void forget(Peer& peer);
  // Call it about once a second.
  void housekeep();

  PubSub pubsub;
  Waiters waiters;
  Tracker tracker;
  SubscribingClients subscribing;

 private:
  // Each includes those before it.
  enum class Doubt : uint8_t { waiters, caches, subscribers };

  void publish(const Effects& effects);
  void notify(uint32_t kind, std::string_view event, Key key);
  void wake(const Effects& effects, std::vector<Waiters::Round>& rounds);
  void announce_removal(Key key, Removal cause);
  void spread(Doubt doubt);
  void resolve(Doubt doubt);

  GatewayState& gateway_;
};

void add_tracking_commands(CommandTable& table);
void add_waiting_commands(CommandTable& table);

}  // namespace fusee
