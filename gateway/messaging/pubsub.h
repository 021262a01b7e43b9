#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <absl/functional/function_ref.h>

#include <array>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/bus/bus.h"
#include "gateway/bus/fields.h"
#include "gateway/state/peer.h"

namespace fusee {

// Every gateway holds a count of each other gateway's subscribers to each name, so a publisher asks
// nobody, and its messages go only where they are wanted.
//
// Invariant: from before a subscription is acknowledged until it is given up, every linked gateway
// counts it, and a message that was counted for a subscriber reaches it.
class PubSub {
 public:
  using Names = std::span<const std::string_view>;

  explicit PubSub(Bus& bus);

  // These two suspend until the other gateways know.
  void subscribe(Peer& peer, ChannelKind kind, Names names);
  void unsubscribe(Peer& peer, ChannelKind kind, Names names);
  // Ends all of its subscriptions without waiting.
  void forget(Peer& peer);

  // `kind` is not `pattern` in these two.
  void publish(ChannelKind kind, std::string_view channel, std::string_view message);
  [[nodiscard]] uint64_t count_receivers(ChannelKind kind, std::string_view channel) const;

  // These four cover the cluster.
  [[nodiscard]] uint64_t count_subscribers(ChannelKind kind, std::string_view name) const;
  [[nodiscard]] size_t count_names(ChannelKind kind) const { return table(kind).size(); }
  [[nodiscard]] std::vector<std::string_view> names(ChannelKind kind) const;
  [[nodiscard]] bool has_subscribers() const {
    return !table(ChannelKind::plain).empty() || !table(ChannelKind::pattern).empty();
  }

  [[nodiscard]] const absl::flat_hash_set<Peer*>& local_subscribers() const { return subscribers_; }

 private:
  struct Audience {
    absl::flat_hash_set<Peer*> here;
    uint64_t announced = 0;  // those here that are not about to go
    absl::flat_hash_map<GatewayId, uint64_t> elsewhere;

    [[nodiscard]] uint64_t size() const;
  };
  using Table = absl::flat_hash_map<std::string, Audience>;
  // The pattern is null for the channel's own subscribers.
  using AudienceVisitor = absl::FunctionRef<void(const Audience&, const std::string* pattern)>;

  [[nodiscard]] Table& table(ChannelKind kind) { return tables_[static_cast<size_t>(kind)]; }
  [[nodiscard]] const Table& table(ChannelKind kind) const {
    return tables_[static_cast<size_t>(kind)];
  }

  void visit_audiences(ChannelKind kind, std::string_view channel, AudienceVisitor visit) const;
  void withdraw(ChannelKind kind, std::string_view name, FieldWriter& counts);
  void remove(Peer& peer, ChannelKind kind, std::string_view name);
  void take_counts(GatewayId from, std::string_view bytes);
  void take_message(std::string_view bytes) const;
  void follow_link(GatewayId gateway, LinkEvent event);

  Bus& bus_;
  std::array<Table, kChannelKinds.size()> tables_;
  absl::flat_hash_set<Peer*> subscribers_;
};

}  // namespace fusee
