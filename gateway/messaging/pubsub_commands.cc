#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/messaging/messaging.h"
#include "gateway/messaging/messaging_errors.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

// About what the tables spend on a subscription, besides its name.
constexpr size_t kSubscriptionOverhead = 256;

PubSub& pubsub_of(const Call& call) {
  return call.gateway().messaging->pubsub;
}

// Channels and patterns are counted together, and shard channels apart.
size_t counted_with(const Subscriptions& own, ChannelKind kind) {
  const size_t shards = own.of(ChannelKind::shard).size();
  return kind == ChannelKind::shard ? shards : own.count - shards;
}

void confirm(const Call& call, std::optional<std::string_view> name, size_t count) {
  Reply& reply = call.reply();
  reply.push(3);
  reply.bulk(call.command().name);
  name ? reply.bulk(*name) : reply.null();
  reply.integer(static_cast<int64_t>(count));
}

template <ChannelKind Kind>
void subscribe(Call& call) {
  if (Kind == ChannelKind::shard && call.nested()) {
    throw CommandError(errors::kShardSubscribeInMulti);
  }
  const Subscriptions& own = call.peer().subscriptions;
  const Words names = call.args_from(1);
  size_t bytes = own.bytes + own.count * kSubscriptionOverhead;
  std::set<std::string_view> added;
  for (const std::string_view name : names) {
    if (!own.of(Kind).contains(name) && added.insert(name).second) {
      bytes += name.size() + kSubscriptionOverhead;
    }
    confirm(call, name, counted_with(own, Kind) + added.size());
  }
  if (bytes > call.settings().query_buffer_bytes) throw CommandError(errors::kTooManySubscriptions);
  call.gateway().messaging->subscribing.begin_burst(call.peer());
  pubsub_of(call).subscribe(call.peer(), Kind, names);
}

std::vector<std::string> oldest_first(const Subscriptions::Names& names) {
  std::map<uint64_t, std::string_view> by_age;
  for (const auto& [name, age] : names) by_age.emplace(age, name);
  std::vector<std::string> sorted;
  sorted.reserve(names.size());
  for (const auto& [age, name] : by_age) sorted.emplace_back(name);
  return sorted;
}

template <ChannelKind Kind>
void unsubscribe(Call& call) {
  const Subscriptions& own = call.peer().subscriptions;
  const Words given = call.args_from(1);
  const auto all = given.empty() ? oldest_first(own.of(Kind)) : std::vector<std::string>();
  std::vector<std::string_view> names(given.begin(), given.end());
  names.insert(names.end(), all.begin(), all.end());
  if (names.empty()) return confirm(call, std::nullopt, counted_with(own, Kind));
  std::set<std::string_view> ended;
  for (const std::string_view name : names) {
    if (own.of(Kind).contains(name)) ended.insert(name);
    confirm(call, name, counted_with(own, Kind) - ended.size());
  }
  call.gateway().messaging->subscribing.begin_burst(call.peer());
  pubsub_of(call).unsubscribe(call.peer(), Kind, names);
  call.effects().reply_follows_pushes = true;
}

template <ChannelKind Kind>
void publish(Call& call) {
  const uint64_t receivers = pubsub_of(call).count_receivers(Kind, call.arg(1));
  // By the time of a commit there may be receivers.
  if (receivers != 0 || call.in_transaction()) {
    if (!call.effects().note_publication(Kind, call.arg(1), call.arg(2))) {
      throw CommandError(errors::kTooMuchPublished);
    }
  }
  call.effects().reply_follows_pushes = !call.nested();
  call.reply().integer(static_cast<int64_t>(receivers));
}

template <ChannelKind Kind>
void list_channels(Call& call) {
  if (call.size() > 3) {
    throw CommandError(
        fmt::format(errors::kMessagingSubcommand, errors::excerpt(call.arg(1)), "PUBSUB"));
  }
  std::vector<std::string_view> names = pubsub_of(call).names(Kind);
  if (call.size() == 3) {
    std::erase_if(names, [&](std::string_view name) { return !glob_matches(call.arg(2), name); });
  }
  std::ranges::sort(names);
  call.reply().array(names.size());
  for (const std::string_view name : names) call.reply().bulk(name);
}

template <ChannelKind Kind>
void count_subscribers(Call& call) {
  call.reply().array(2 * (call.size() - 2));
  for (const std::string_view name : call.args_from(2)) {
    call.reply().bulk(name);
    call.reply().integer(static_cast<int64_t>(pubsub_of(call).count_subscribers(Kind, name)));
  }
}

void count_patterns(Call& call) {
  call.reply().integer(static_cast<int64_t>(pubsub_of(call).count_names(ChannelKind::pattern)));
}

}  // namespace

void add_pubsub_commands(CommandTable& table) {
  using namespace flag;
  using enum ChannelKind;
  constexpr uint32_t kFlags = kPubSub | kLoading | kStale;
  constexpr uint32_t kListen = kFlags | kNoScript;
  const KeySpec one_shard{key_use::kNotKey};
  const KeySpec shards{key_use::kNotKey, 1, -1};
  // clang-format off
  table.add({"pubsub", Scope::gateway}, {
    {"subscribe", -2, subscribe<plain>, kListen, {}, "2.0.0", "channel ...",
     "Receive what is published to channels"},
    {"psubscribe", -2, subscribe<pattern>, kListen, {}, "2.0.0", "pattern:pattern ...",
     "Receive what is published to the channels that fit patterns"},
    {"ssubscribe", -2, subscribe<shard>, kListen, {shards}, "7.0.0", "shardchannel ...",
     "Receive what is published to shard channels"},
    {"unsubscribe", -1, unsubscribe<plain>, kListen, {}, "2.0.0", "[channel ...]",
     "Give up channels, or all of them"},
    {"punsubscribe", -1, unsubscribe<pattern>, kListen, {}, "2.0.0", "[pattern:pattern ...]",
     "Give up patterns, or all of them"},
    {"sunsubscribe", -1, unsubscribe<shard>, kListen, {shards}, "7.0.0", "[shardchannel ...]",
     "Give up shard channels, or all of them"},
  });
  table.add({"pubsub", Scope::either}, {
    {"publish", 3, publish<plain>, kFlags | kFast, {}, "2.0.0", "channel message",
     "Send a message to a channel's subscribers on every gateway"},
    {"spublish", 3, publish<shard>, kFlags | kFast, {one_shard}, "7.0.0", "shardchannel message",
     "Send a message to a shard channel's subscribers on every gateway"},
    {"pubsub", -2, nullptr, 0, {}, "2.8.0", "", "Inspect the subscriptions of all gateways"},
    {"pubsub|channels", -2, list_channels<plain>, kFlags, {}, "2.8.0", "[pattern:pattern]",
     "List the channels that have subscribers"},
    {"pubsub|numsub", -2, count_subscribers<plain>, kFlags, {}, "2.8.0", "[channel ...]",
     "Count the subscribers of channels"},
    {"pubsub|numpat", 2, count_patterns, kFlags, {}, "2.8.0", "",
     "Count the patterns that have subscribers"},
    {"pubsub|shardchannels", -2, list_channels<shard>, kFlags, {}, "7.0.0", "[pattern:pattern]",
     "List the shard channels that have subscribers"},
    {"pubsub|shardnumsub", -2, count_subscribers<shard>, kFlags, {}, "7.0.0", "[shardchannel ...]",
     "Count the subscribers of shard channels"},
    {"pubsub|help", 2, help, kLoading | kStale, {}, "6.2.0", "", "List these subcommands"},
  });
  // clang-format on
  add_tracking_commands(table);
  add_waiting_commands(table);
}

}  // namespace fusee
