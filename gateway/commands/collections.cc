#include "gateway/commands/collections.h"

#include <algorithm>
#include <limits>
#include <vector>

#include "gateway/commands/deletion.h"
#include "gateway/text/glob.h"
#include "gateway/types/sampling.h"

namespace fusee {
namespace {

// Picks with repeats are the one reply that the size of the data does not bound.
constexpr uint64_t kMaxRepeatedPicks = uint64_t{1} << 24;

struct ScanOptions {
  uint64_t count = 10;
  std::string_view pattern = "*";
};

ScanOptions parse_scan_options(Words words) {
  ScanOptions options;
  for (ArgParser args(words); !args.done();) {
    if (args.take("count")) {
      const int64_t count = args.next_integer();
      if (count < 1) throw CommandError(errors::kSyntax);
      options.count = count;
    } else if (args.take("match")) {
      options.pattern = args.next();
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return options;
}

}  // namespace

Collection* find_or_create(const Call& call, Key key, ValueType type) {
  if (Collection* found = find_collection(call, key, type)) return found;
  Collection& created = call.db().create(type);
  call.db().put(key, created, kNoDeadline);
  return &created;
}

int64_t to_integer_from(std::string_view word, int64_t least, std::string_view error) {
  const int64_t number = to_integer(word, error);
  if (number < least) throw CommandError(error);
  return number;
}

RankRange rank_range(int64_t start, int64_t stop, uint64_t size) {
  const auto length = static_cast<int64_t>(size);
  if (start < 0) start = std::max<int64_t>(start + length, 0);
  stop = stop < 0 ? stop + length : std::min(stop, length - 1);
  if (start > stop) return {};
  return {static_cast<uint64_t>(start), static_cast<uint64_t>(stop - start + 1)};
}

RankRange part_of(RankRange whole, RankRange part, Direction direction) {
  if (part.first >= whole.count) return {};
  const uint64_t rest = whole.count - part.first;
  const uint64_t count = std::min(part.count, rest);
  return {whole.first + (direction == Direction::forward ? part.first : rest - count), count};
}

MultiPop parse_multi_pop(Words words, std::string_view first_end, std::string_view other_end) {
  const uint64_t keys = to_integer_from(words[0], 1, errors::kNumKeys);
  if (keys + 1 >= words.size()) throw CommandError(errors::kSyntax);
  ArgParser args(words.subspan(1 + keys));
  MultiPop pop{.keys = words.subspan(1, keys), .from_first_end = args.take(first_end)};
  if (!pop.from_first_end && !args.take(other_end)) throw CommandError(errors::kSyntax);
  if (args.take("count", 1)) pop.count = to_integer_from(args.next(), 1, errors::kPopCount);
  args.expect_end();
  return pop;
}

void remove_members(const Call& call, ValueType type, uint32_t kind, std::string_view event) {
  MemberMap members(find_collection(call, call.key(1), type));
  members.prefetch(call.args_from(2));
  int64_t removed = 0;
  for (const std::string_view name : call.args_from(2)) removed += members.erase(name) ? 1 : 0;
  call.reply().integer(removed);
  if (removed == 0) return;
  call.notify(kind, event, call.key(1));
  if (members.size() == 0) delete_key(call, call.key(1));
}

void scan_members(const Call& call, ValueType type, ValueText value_text) {
  const auto cursor = parse_cursor(call.arg(2));
  if (!cursor) throw CommandError(errors::kCursor);
  const MemberMap members(look_up_collection(call, call.key(1), type));
  const ScanOptions options = parse_scan_options(members.size() > 0 ? call.args_from(3) : Words());
  Reply& reply = call.reply();
  std::vector<std::string> found;
  std::string buffer;
  size_t bytes = 0;
  const uint64_t next = members.scan(*cursor, options.count, [&](Element& member) {
    if (options.pattern != "*" && !glob_matches(options.pattern, member.name())) return;
    bytes += found.emplace_back(member.name()).size();
    if (value_text != nullptr) bytes += found.emplace_back(value_text(member, buffer)).size();
    reply.check_room(bytes);
  });
  reply.array(2);
  reply.bulk(std::to_string(next));
  reply.array(found.size());
  for (const std::string& text : found) reply.bulk(text);
}

void reply_with_random_members(const Call& call, ValueType type, std::string_view with_values,
                               ValueWriter write_value) {
  constexpr int64_t kMax = std::numeric_limits<int64_t>::max();
  if (with_values.empty() && call.size() > 3) throw CommandError(errors::kSyntax);
  const bool counted = call.size() > 2;
  const int64_t count = counted ? to_integer(call.arg(2)) : -1;
  if (count < -kMax) throw CommandError(errors::kNotSymmetricInt64);
  ArgParser args(call.args_from(counted ? 3 : 2));
  const bool values = args.take(with_values);
  args.expect_end();
  if (values && std::abs(count) > kMax / 2) throw CommandError(errors::kValueRange);

  const MemberMap members(look_up_collection(call, call.key(1), type));
  const uint64_t picks = sample_size(members, count);
  if (count < 0 && picks > kMaxRepeatedPicks) throw CommandError(errors::kValueRange);
  Reply& reply = call.reply();
  if (!counted && picks == 0) return reply.null();
  if (counted) values ? reply.pairs(picks) : reply.array(picks);
  sample(call.dice(), members, count, [&](Element& member) {
    if (values) reply.pair();
    reply.bulk(member.name());
    if (values) write_value(reply, member);
  });
}

}  // namespace fusee
