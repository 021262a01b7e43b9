#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/streams.h"
#include "gateway/commands/timeout.h"

namespace fusee {
namespace {

// What a reader that has waited gets at most, unless it gave a count.
constexpr uint64_t kEntriesAfterWaiting = 1000;

struct StreamReadRequest {
  Words keys;
  Words ids;
  uint64_t count = kEveryEntry;
  std::optional<Micros> timeout;
  std::optional<std::string_view> group;
  std::string_view consumer;
  bool leaves_pending = true;
};

// What one stream adds to the reply.
struct StreamDelivery {
  std::string_view key;
  Stream stream;
  RankRange new_entries;
  std::vector<StreamId> history;  // instead, if there are no new entries
};

StreamReadRequest parse_stream_read(const Call& call, bool for_group) {
  const auto need_group = [&](std::string_view option) {
    if (!for_group) throw CommandError(fmt::format(errors::kOnlyForGroups, option));
  };
  StreamReadRequest request;
  ArgParser args(call.args_from(1));
  while (!args.take("streams", 1)) {
    if (args.take("block", 1)) {
      if (call.context().nesting == Nesting::script) {
        throw CommandError(fmt::format(errors::kBlockInScript, call.arg(0)));
      }
      request.timeout = to_timeout_in_milliseconds(args.next(), call.db().now_ms());
    } else if (args.take("count", 1)) {
      const int64_t count = args.next_integer();
      request.count = count > 0 ? count : kEveryEntry;
    } else if (args.take("group", 2)) {
      need_group("GROUP");
      request.group = args.next();
      request.consumer = args.next();
    } else if (args.take("noack")) {
      need_group("NOACK");
      request.leaves_pending = false;
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if (args.remaining() % 2 != 0) throw CommandError(errors::kUnbalancedStreams);
  if (for_group && !request.group) throw CommandError(errors::kMissingGroup);
  const Words rest = call.args_from(call.size() - args.remaining());
  request.keys = rest.first(rest.size() / 2);
  request.ids = rest.last(rest.size() / 2);
  if (call.woken() && request.count == kEveryEntry) request.count = kEntriesAfterWaiting;
  return request;
}

// To a reader that has waited, a key of another type is as good as absent.
std::optional<Stream> stream_to_read(const Call& call, std::string_view name) {
  const Key key{call.key(0).db, name};
  if (!call.woken()) return stream_in(call.look_up(key));
  const std::optional<Value> value = call.db().find(key);
  return value && value->type == ValueType::stream ? stream_in(value) : std::nullopt;
}

RankRange entries_after(const Stream& stream, StreamId id, uint64_t most) {
  const uint64_t first = stream.entries().rank_after(id);
  return {first, std::min(most, stream.size() - first)};
}

void reply_or_block(const Call& call, const StreamReadRequest& request,
                    const std::vector<StreamDelivery>& deliveries) {
  Reply& reply = call.reply();
  if (deliveries.empty()) {
    if (request.timeout) call.block(request.keys, ValueType::stream, *request.timeout);
    return reply.null_array();
  }
  reply.resp3() ? reply.map(deliveries.size()) : reply.array(deliveries.size());
  for (const StreamDelivery& delivery : deliveries) {
    if (!reply.resp3()) reply.array(2);
    reply.bulk(delivery.key);
    if (delivery.new_entries.count > 0) {
      write_stream_entries(reply, delivery.stream, delivery.new_entries);
    } else {
      write_stream_entries(reply, delivery.stream, delivery.history);
    }
  }
}

StreamId to_read_position(std::string_view word, const std::optional<Stream>& stream) {
  if (word == ">") throw CommandError(errors::kNewEntriesWithoutGroup);
  if (word != "$") return to_stream_id(word);
  return stream ? stream->history().last_id : StreamId{};
}

void xread(Call& call) {
  const StreamReadRequest request = parse_stream_read(call, false);
  // They keep the meaning that "$" had before the wait.
  std::vector<std::string>* positions = request.timeout ? call.wait_notes() : nullptr;
  const bool resumed = positions != nullptr && call.woken();
  if (positions != nullptr && !resumed) positions->clear();
  std::vector<StreamId> starts;
  for (size_t i = 0; i < request.keys.size(); ++i) {
    starts.push_back(resumed
                         ? StreamId::at_end_of(positions->at(i))
                         : to_read_position(request.ids[i], stream_to_read(call, request.keys[i])));
    if (positions != nullptr && !resumed) positions->push_back(starts.back().key());
  }
  // As in Redis, each key is looked up again, and a miss is announced both times.
  std::vector<StreamDelivery> deliveries;
  for (size_t i = 0; i < request.keys.size(); ++i) {
    const std::optional<Stream> stream = stream_to_read(call, request.keys[i]);
    if (!stream) continue;
    const RankRange ranks = entries_after(*stream, starts[i], request.count);
    if (ranks.count > 0) deliveries.push_back({request.keys[i], *stream, ranks});
  }
  reply_or_block(call, request, deliveries);
}

ConsumerGroup group_to_read(const Call& call, const std::optional<Stream>& stream,
                            std::string_view key, std::string_view name) {
  if (auto group = stream ? ConsumerGroup::find(*stream, name) : std::nullopt) {
    return std::move(*group);
  }
  if (call.woken()) {
    throw CommandError(stream ? errors::kAwaitedGroupGone : errors::kAwaitedStreamGone);
  }
  throw CommandError(
      fmt::format(errors::kNoKeyOrGroupToRead, errors::excerpt(key), errors::excerpt(name)));
}

// The greatest ID stands for ">".
StreamId to_group_position(std::string_view word) {
  if (word == "$") throw CommandError(errors::kLastIdForGroup);
  return word == ">" ? StreamId::max() : to_stream_id(word);
}

RankRange deliver_new_entries(const Call& call, const StreamReadRequest& request, Key key,
                              ConsumerGroup& group) {
  const Stream stream = group.stream();
  GroupCursor cursor = group.cursor();
  const RankRange ranks = entries_after(stream, cursor.last_delivered, request.count);
  if (ranks.count == 0) return ranks;
  const uint64_t consumer = meet_consumer(call, key, group, request.consumer);
  const StreamOdometer odometer(stream);
  const int64_t now_ms = call.db().now_ms();
  stream.entries().read(ranks.first, ranks.count, Direction::forward,
                        [&](const StreamEntry& entry) {
                          odometer.advance(cursor, entry.id);
                          if (request.leaves_pending)
                            group.put_pending({entry.id, consumer, now_ms});
                        });
  group.set_cursor(cursor);
  return ranks;
}

std::vector<StreamId> deliver_history(const Call& call, const StreamReadRequest& request, Key key,
                                      ConsumerGroup& group, StreamId after) {
  const uint64_t consumer = meet_consumer(call, key, group, request.consumer);
  std::vector<StreamId> ids;
  group.visit_owned(consumer, {after.next().value_or(after)}, [&](StreamId id) {
    ids.push_back(id);
    return ids.size() < request.count;
  });
  group.prefetch_pending(ids);
  group.stream().entries().prefetch(ids);
  for (const StreamId id : ids) {
    const std::optional<PendingEntry> old = group.find_pending(id);
    if (!old || !group.stream().entries().contains(id)) continue;
    group.put_pending({id, consumer, call.db().now_ms(), old->deliveries + 1});
  }
  return ids;
}

void xreadgroup(Call& call) {
  const StreamReadRequest request = parse_stream_read(call, true);
  const std::string_view name = request.group.value_or("");
  // Every mistake must show before the first write.
  std::vector<std::pair<Stream, StreamId>> sources;
  for (size_t i = 0; i < request.keys.size(); ++i) {
    const std::optional<Stream> stream = stream_to_read(call, request.keys[i]);
    const Stream found = group_to_read(call, stream, request.keys[i], name).stream();
    sources.emplace_back(found, to_group_position(request.ids[i]));
  }
  std::vector<StreamDelivery> deliveries;
  for (size_t i = 0; i < sources.size(); ++i) {
    const auto [stream, after] = sources[i];
    const Key key{call.key(0).db, request.keys[i]};
    // Found again, since a key may be named twice.
    ConsumerGroup group = group_to_read(call, stream, key.name, name);
    if (after != StreamId::max()) {
      deliveries.push_back(
          {key.name, stream, {}, deliver_history(call, request, key, group, after)});
    } else if (const RankRange ranks = deliver_new_entries(call, request, key, group);
               ranks.count > 0) {
      deliveries.push_back({key.name, stream, ranks});
    }
  }
  reply_or_block(call, request, deliveries);
}

// A group or a consumer may be named "streams".
std::vector<size_t> keys_of_stream_read(Words words) {
  size_t at = 1;
  while (at < words.size() && !is_keyword(words[at], "streams"))
    at += is_keyword(words[at], "group") ? 3 : 1;
  std::vector<size_t> keys(at < words.size() ? (words.size() - at - 1) / 2 : 0);
  for (size_t& key : keys) key = ++at;
  return keys;
}

constexpr KeySpec keys_after_streams(int first) {
  return {.use = key_use::kRo | key_use::kAccess,
          .first = first,
          .last = -1,
          .keyword = "STREAMS",
          .limit = 2,
          .find = keys_of_stream_read};
}

}  // namespace

void add_stream_read_commands(CommandTable& table) {
  using namespace flag;
  // clang-format off
  table.add({"stream", Scope::blocking, acl::kStream}, {
    {"xread", -4, xread, kReadOnly | kBlocking, {keys_after_streams(1)}, "5.0.0",
     "[COUNT=count:integer] [BLOCK=milliseconds:integer] STREAMS=(key ... id ...)",
     "Read the entries after an ID in each stream, or wait for some"},
    {"xreadgroup", -7, xreadgroup, kWrite | kBlocking, {keys_after_streams(4)}, "5.0.0",
     "GROUP=(group consumer) [COUNT=count:integer] [BLOCK=milliseconds:integer] [NOACK] "
     "STREAMS=(key ... id ...)",
     "Take a group's new entries for one consumer, or read its pending ones"},
  });
  // clang-format on
}

}  // namespace fusee
