#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <map>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/bus/bus.h"
#include "gateway/commands/effects.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// CLIENT TRACKING. A gateway with tracking clients is sent the name of every key that changes
// anywhere, and keeps to itself who has read what, so a read costs no message.
//
// Invariant: if a tracked read gave a value that is then replaced, an invalidation is queued behind
// the read's reply. A writer looks for tracking gateways after its commit, and a read whose key was
// reported while it ran is invalidated at once instead of being remembered.
class Tracker {
 public:
  static constexpr std::string_view kChannel = "__redis__:invalidate";

  explicit Tracker(GatewayState& gateway);

  // These two suspend. False if no gateway has a client of this id.
  bool prepare_redirect(uint64_t client);
  // Keeps the prefixes that the peer has, and adds those of `wanted`.
  void enable(Peer& peer, TrackingState wanted);
  void disable(Peer& peer);

  // Read it before a command, for Effects::began.
  [[nodiscard]] uint64_t clock() const { return clock_; }
  // After a commit by `writer`: its reads and changes, in their order.
  void apply(const Effects& effects, Peer& writer);
  // For changes that are no client's doing.
  void announce_changes(std::span<const Key> keys);
  // Tells this gateway's clients to drop all that they have cached.
  void invalidate_all();
  void invalidate_all_of(Peer& client) { send(client, {}); }
  void enforce_limit();

  [[nodiscard]] bool anyone_tracks() const { return !clients_.empty() || !elsewhere_.empty(); }
  [[nodiscard]] size_t client_count() const { return clients_.size(); }
  [[nodiscard]] size_t key_count() const { return readers_.size(); }
  [[nodiscard]] size_t item_count() const { return items_; }
  [[nodiscard]] size_t prefix_count() const { return prefixes_.size(); }

 private:
  using Names = std::span<const std::string_view>;
  using ClientIds = absl::InlinedVector<uint64_t, 2>;  // sorted

  void remember(Peer& reader, std::string_view key, uint64_t began);
  void invalidate(std::string_view key, const Peer* writer);
  void finish_changes(std::vector<std::string_view>& keys, const Peer* writer);
  void tell_trackers(Names keys);
  void take_changes(std::string_view bytes);
  void send(Peer& client, Names keys);
  bool deliver_redirected(uint64_t target, Names keys);
  void take_redirected(GatewayId from, std::string_view bytes);
  void break_redirect(uint64_t client, uint64_t target);
  bool mark_target(uint64_t client, GatewayId from);
  void follow_link(GatewayId gateway, LinkEvent event);
  uint64_t& reported_at(std::string_view key);

  GatewayState& gateway_;
  std::map<uint64_t, Peer*> clients_;
  std::set<GatewayId> elsewhere_;
  absl::flat_hash_map<std::string, ClientIds> readers_;  // may hold clients that have gone
  size_t items_ = 0;
  std::map<std::string, std::set<Peer*>> prefixes_;
  std::vector<uint64_t> reported_at_;  // by a hash of the key
  uint64_t all_reported_at_ = 0;
  uint64_t clock_ = 0;
};

}  // namespace fusee
