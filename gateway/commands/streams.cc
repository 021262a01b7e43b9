#include "gateway/commands/streams.h"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

namespace fusee {
namespace {

constexpr size_t kMaxStreamIdChars = 127;

// What strtoull takes, except overflow and a plain negative number.
std::optional<uint64_t> parse_id_part(std::string_view text) {
  if (const auto number = parse_integer(text)) {
    return *number >= 0 ? std::optional<uint64_t>(*number) : std::nullopt;
  }
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const uint64_t number = std::strtoull(terminated.c_str(), &end, 10);
  return errno == 0 && !text.empty() && *end == '\0' ? std::optional(number) : std::nullopt;
}

StreamId checked_stream_id(std::optional<StreamId> id, std::string_view error) {
  if (!id) throw CommandError(error);
  return *id;
}

StreamId to_interval_end(std::string_view word, bool is_first) {
  const uint64_t sequence = is_first ? 0 : StreamId::kMaxPart;
  if (!word.starts_with('(')) return to_stream_id_or_end(word, sequence);
  const StreamId id =
      checked_stream_id(parse_stream_id(word.substr(1), sequence), errors::kStreamId);
  return is_first ? checked_stream_id(id.next(), errors::kIntervalStart)
                  : checked_stream_id(id.previous(), errors::kIntervalEnd);
}

}  // namespace

std::optional<StreamId> parse_stream_id(std::string_view word, uint64_t sequence) {
  if (word.size() > kMaxStreamIdChars) return std::nullopt;
  word = word.substr(0, word.find('\0'));
  const size_t dash = word.find('-');
  const auto first = parse_id_part(word.substr(0, dash));
  const auto second =
      dash == std::string_view::npos ? sequence : parse_id_part(word.substr(dash + 1));
  return first && second ? std::optional(StreamId{*first, *second}) : std::nullopt;
}

StreamId to_stream_id(std::string_view word) {
  return checked_stream_id(parse_stream_id(word), errors::kStreamId);
}

std::vector<StreamId> to_stream_ids(Words words) {
  std::vector<StreamId> ids(words.size());
  std::ranges::transform(words, ids.begin(), to_stream_id);
  return ids;
}

StreamId to_stream_id_or_end(std::string_view word, uint64_t sequence) {
  if (word == "-") return {};
  if (word == "+") return StreamId::max();
  return checked_stream_id(parse_stream_id(word, sequence), errors::kStreamId);
}

StreamInterval to_stream_interval(std::string_view first, std::string_view last) {
  return {to_interval_end(first, true), to_interval_end(last, false)};
}

void refuse_stream_subcommand(const Call& call) {
  throw CommandError(
      fmt::format(errors::kStreamSubcommandSyntax, call.arg(1), upper_case(call.arg(0))));
}

Stream existing_stream_in(const std::optional<Value>& value) {
  const std::optional<Stream> stream = stream_in(value);
  if (!stream) throw CommandError(errors::kNoSuchKey);
  return *stream;
}

ConsumerGroup group_of_subcommand(const Call& call, const Stream& stream) {
  if (auto group = ConsumerGroup::find(stream, call.arg(3))) return std::move(*group);
  throw CommandError(
      fmt::format(errors::kNoGroup, errors::excerpt(call.arg(3)), errors::excerpt(call.arg(2))));
}

uint64_t meet_consumer(const Call& call, Key key, ConsumerGroup& group, std::string_view name) {
  if (const auto known = group.find_consumer(name)) {
    group.update_consumer(name, {known->serial, call.db().now_ms()});
    return known->serial;
  }
  const uint64_t serial = group.create_consumer(name, call.db().now_ms());
  call.notify(event_class::kStream, "xgroup-createconsumer", key);
  return serial;
}

int64_t idle_ms_since(const Call& call, int64_t time_ms) {
  const int64_t now_ms = call.db().now_ms();
  return now_ms - std::clamp<int64_t>(time_ms, 0, now_ms);
}

void write_stream_id(Reply& reply, StreamId id) {
  constexpr size_t kPartChars = 20;
  std::array<char, 2 * kPartChars + 1> text{};
  char* end = std::to_chars(text.data(), &text[kPartChars], id.ms).ptr;
  *end++ = '-';
  reply.bulk({text.data(), std::to_chars(end, end + kPartChars, id.sequence).ptr});
}

void write_stream_entry(Reply& reply, const StreamEntry& entry) {
  StreamFields fields = entry.fields();
  reply.array(2);
  write_stream_id(reply, entry.id);
  reply.array(fields.size());
  while (!fields.done()) reply.bulk(fields.next());
}

void write_stream_entries(Reply& reply, const Stream& stream, RankRange ranks,
                          Direction direction) {
  reply.array(ranks.count);
  stream.entries().read(ranks.first, ranks.count, direction,
                        [&](const StreamEntry& entry) { write_stream_entry(reply, entry); });
}

void write_stream_entries(Reply& reply, const Stream& stream, std::span<const StreamId> ids) {
  reply.array(ids.size());
  for (size_t i = 0; i < ids.size(); ++i) {
    if (i % kMaxPrefetchedStreamIds == 0) stream.entries().prefetch(ids.subspan(i));
    const Tree::Position position = stream.entries().seek(ids[i]);
    if (position.found) {
      stream.entries().read(position.rank, 1, Direction::forward,
                            [&](const StreamEntry& entry) { write_stream_entry(reply, entry); });
    } else {
      reply.array(2);
      write_stream_id(reply, ids[i]);
      reply.null_array();
    }
  }
}

}  // namespace fusee
