#include "gateway/messaging/pubsub.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>

#include "gateway/messaging/push_writer.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

// Fields: a kind, a name and the sender's subscribers to it, any number of times.
constexpr std::string_view kCountsTopic = "subscribers";
// Fields: a kind, a channel and a message.
constexpr std::string_view kPublishTopic = "publish";

// Abseil may have a string_view of its own.
absl::string_view table_key(std::string_view name) {
  return {name.data(), name.size()};
}

void write_count(FieldWriter& counts, ChannelKind kind, std::string_view name, uint64_t count) {
  counts.number(static_cast<uint64_t>(kind)).text(name).number(count);
}

void push_message(const absl::flat_hash_set<Peer*>& peers, ChannelKind kind,
                  const std::string* pattern, std::string_view channel, std::string_view message) {
  if (peers.empty()) return;
  PushWriter push(pattern != nullptr ? 4 : 3);
  if (pattern != nullptr) {
    push.reply().bulk("pmessage");
    push.reply().bulk(*pattern);
  } else {
    push.reply().bulk(kind == ChannelKind::shard ? "smessage" : "message");
  }
  push.reply().bulk(channel);
  push.reply().bulk(message);
  for (Peer* peer : peers) peer->push(push.unmarked());
}

}  // namespace

uint64_t PubSub::Audience::size() const {
  uint64_t total = here.size();
  for (const auto& [gateway, count] : elsewhere) total += count;
  return total;
}

PubSub::PubSub(Bus& bus) : bus_(bus) {
  bus.on(kCountsTopic, [this](GatewayId from, std::string_view bytes) {
    take_counts(from, bytes);
    return std::string();
  });
  bus.on(kPublishTopic, [this](GatewayId, std::string_view bytes) {
    take_message(bytes);
    return std::string();
  });
  bus.watch([this](GatewayId gateway, LinkEvent event) { follow_link(gateway, event); });
}

void PubSub::subscribe(Peer& peer, ChannelKind kind, Names names) {
  Subscriptions& own = peer.subscriptions;
  FieldWriter counts;
  for (const std::string_view name : names) {
    if (!own.of(kind).emplace(name, own.ever_made++).second) continue;
    ++own.count;
    own.bytes += name.size();
    Audience& audience = table(kind)[std::string(name)];
    audience.here.insert(&peer);
    write_count(counts, kind, name, ++audience.announced);
  }
  subscribers_.insert(&peer);
  if (!counts.empty()) bus_.ask_others(kCountsTopic, counts.bytes());
}

// The peer listens on until the answers, which come behind every message that counted it.
void PubSub::unsubscribe(Peer& peer, ChannelKind kind, Names names) {
  std::set<std::string_view> ending;
  FieldWriter counts;
  for (const std::string_view name : names) {
    if (peer.subscriptions.of(kind).contains(name) && ending.insert(name).second) {
      withdraw(kind, name, counts);
    }
  }
  if (!counts.empty()) bus_.ask_others(kCountsTopic, counts.bytes());
  for (const std::string_view name : ending) remove(peer, kind, name);
}

void PubSub::forget(Peer& peer) {
  if (peer.subscriptions.count == 0) return;
  FieldWriter counts;
  for (const ChannelKind kind : kChannelKinds) {
    for (const auto& names = peer.subscriptions.of(kind); !names.empty();) {
      const std::string name = names.begin()->first;
      withdraw(kind, name, counts);
      remove(peer, kind, name);
    }
  }
  bus_.tell_others(kCountsTopic, counts.bytes());
}

void PubSub::withdraw(ChannelKind kind, std::string_view name, FieldWriter& counts) {
  write_count(counts, kind, name, --table(kind).at(table_key(name)).announced);
}

void PubSub::remove(Peer& peer, ChannelKind kind, std::string_view name) {
  const auto entry = table(kind).find(table_key(name));
  entry->second.here.erase(&peer);
  if (entry->second.size() == 0) table(kind).erase(entry);
  Subscriptions& own = peer.subscriptions;
  own.of(kind).erase(own.of(kind).find(name));
  own.bytes -= name.size();
  if (--own.count == 0) subscribers_.erase(&peer);
}

void PubSub::visit_audiences(ChannelKind kind, std::string_view channel,
                             AudienceVisitor visit) const {
  const auto exact = table(kind).find(table_key(channel));
  if (exact != table(kind).end()) visit(exact->second, nullptr);
  if (kind == ChannelKind::shard) return;
  for (const auto& [pattern, audience] : table(ChannelKind::pattern)) {
    if (glob_matches(pattern, channel)) visit(audience, &pattern);
  }
}

void PubSub::publish(ChannelKind kind, std::string_view channel, std::string_view message) {
  absl::InlinedVector<GatewayId, 8> targets;
  visit_audiences(kind, channel, [&](const Audience& audience, const std::string* pattern) {
    push_message(audience.here, kind, pattern, channel, message);
    for (const auto& [gateway, count] : audience.elsewhere) {
      if (std::ranges::count(targets, gateway) == 0) targets.push_back(gateway);
    }
  });
  if (targets.empty()) return;
  FieldWriter fields;
  fields.number(static_cast<uint64_t>(kind)).text(channel).text(message);
  for (const GatewayId gateway : targets) bus_.tell(gateway, kPublishTopic, fields.bytes());
}

void PubSub::take_message(std::string_view bytes) const {
  FieldReader fields(bytes);
  const ChannelKind kind = kChannelKinds.at(fields.number());
  const std::string_view channel = fields.text();
  const std::string_view message = fields.text();
  visit_audiences(kind, channel, [&](const Audience& audience, const std::string* pattern) {
    push_message(audience.here, kind, pattern, channel, message);
  });
}

uint64_t PubSub::count_receivers(ChannelKind kind, std::string_view channel) const {
  uint64_t total = 0;
  visit_audiences(kind, channel,
                  [&](const Audience& audience, const std::string*) { total += audience.size(); });
  return total;
}

uint64_t PubSub::count_subscribers(ChannelKind kind, std::string_view name) const {
  const auto found = table(kind).find(table_key(name));
  return found == table(kind).end() ? 0 : found->second.size();
}

std::vector<std::string_view> PubSub::names(ChannelKind kind) const {
  std::vector<std::string_view> all;
  all.reserve(table(kind).size());
  for (const auto& [name, audience] : table(kind)) all.emplace_back(name);
  return all;
}

void PubSub::take_counts(GatewayId from, std::string_view bytes) {
  for (FieldReader fields(bytes); !fields.done();) {
    Table& names = table(kChannelKinds.at(fields.number()));
    const std::string_view name = fields.text();
    const uint64_t count = fields.number();
    const auto entry = names.try_emplace(std::string(name)).first;
    if (count != 0) {
      entry->second.elsewhere[from] = count;
    } else {
      entry->second.elsewhere.erase(from);
      if (entry->second.size() == 0) names.erase(entry);
    }
  }
}

void PubSub::follow_link(GatewayId gateway, LinkEvent event) {
  for (const ChannelKind kind : kChannelKinds) {
    Table& names = table(kind);
    for (auto next = names.begin(); next != names.end();) {
      const auto entry = next++;
      Audience& audience = entry->second;
      if (event == LinkEvent::linked && audience.announced != 0) {
        FieldWriter counts;
        write_count(counts, kind, entry->first, audience.announced);
        bus_.tell(gateway, kCountsTopic, counts.bytes());
      } else if (event == LinkEvent::unlinked) {
        audience.elsewhere.erase(gateway);
        if (audience.size() == 0) names.erase(entry);
      }
    }
  }
}

}  // namespace fusee
