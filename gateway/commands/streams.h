#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <string_view>
#include <vector>

#include "gateway/commands/collections.h"
#include "gateway/commands/command_table.h"
#include "gateway/commands/stream_errors.h"
#include "gateway/types/stream_groups.h"

// What the commands on streams share.
namespace fusee {

void add_stream_read_commands(CommandTable& table);
void add_stream_group_commands(CommandTable& table);
void add_stream_pending_commands(CommandTable& table);
void add_stream_info_commands(CommandTable& table);

inline constexpr uint64_t kEveryEntry = std::numeric_limits<uint64_t>::max();

// "ms-sequence", or "ms" with the given sequence.
[[nodiscard]] std::optional<StreamId> parse_stream_id(std::string_view word, uint64_t sequence = 0);
// In these four, a mistake ends the command.
StreamId to_stream_id(std::string_view word);
std::vector<StreamId> to_stream_ids(Words words);
// Also takes "-" and "+".
StreamId to_stream_id_or_end(std::string_view word, uint64_t sequence = 0);
// Also takes "(" for an end that is left out.
StreamInterval to_stream_interval(std::string_view first, std::string_view last);

[[noreturn]] void refuse_stream_subcommand(const Call& call);

inline std::optional<Stream> stream_in(const std::optional<Value>& value) {
  Collection* collection = collection_in(value, ValueType::stream);
  return collection != nullptr ? std::optional(Stream(*collection)) : std::nullopt;
}
// An absent key ends the command.
Stream existing_stream_in(const std::optional<Value>& value);
// For subcommands, whose key and group are words 2 and 3. An absent group ends the command.
ConsumerGroup group_of_subcommand(const Call& call, const Stream& stream);

// Notes that a consumer is at work, and creates it if need be. Returns its serial number.
uint64_t meet_consumer(const Call& call, Key key, ConsumerGroup& group, std::string_view name);
// Zero for a time to come, which another gateway's clock can cause.
[[nodiscard]] int64_t idle_ms_since(const Call& call, int64_t time_ms);

void write_stream_id(Reply& reply, StreamId id);
void write_stream_entry(Reply& reply, const StreamEntry& entry);
// As an array.
void write_stream_entries(Reply& reply, const Stream& stream, RankRange ranks,
                          Direction direction = Direction::forward);
// A deleted entry has null for its fields.
void write_stream_entries(Reply& reply, const Stream& stream, std::span<const StreamId> ids);

}  // namespace fusee
