#include <algorithm>
#include <limits>
#include <vector>

#include "gateway/commands/families.h"
#include "gateway/commands/lists.h"

namespace fusee {
namespace {

constexpr uint64_t kEveryMatch = std::numeric_limits<uint64_t>::max();

List list_to_read(const Call& call) {
  return List(look_up_collection(call, call.key(1), ValueType::list));
}

void reply_with_length(const Call& call, const List& list) {
  call.reply().integer(static_cast<int64_t>(list.size()));
}

uint64_t magnitude_of(int64_t number) {
  return number < 0 ? -static_cast<uint64_t>(number) : static_cast<uint64_t>(number);
}

std::optional<uint64_t> rank_of_index(int64_t index, const List& list) {
  const uint64_t rank = static_cast<uint64_t>(index) + (index < 0 ? list.size() : 0);
  return rank < list.size() ? std::optional(rank) : std::nullopt;
}

// Calls found(rank) for each element of the range that equals `value`, until that returns false.
void find_elements(const List& list, RankRange range, Direction direction, std::string_view value,
                   absl::FunctionRef<bool(uint64_t)> found) {
  uint64_t passed = 0;
  list.visit(range.first, range.count, direction, [&](Element& element) {
    const uint64_t offset = direction == kLeft ? passed : range.count - 1 - passed;
    ++passed;
    return !element.has_value(value) || found(range.first + offset);
  });
}

template <Direction End>
void push(Call& call) {
  List list = list_to_grow(call, call.key(1));
  for (const std::string_view value : call.args_from(2)) {
    list.insert(End == kLeft ? 0 : list.size(), value);
  }
  note_push(call, call.key(1), End);
  reply_with_length(call, list);
}

template <Direction End>
void push_if_present(Call& call) {
  list_if_any(call, call.key(1)).size() > 0 ? push<End>(call) : call.reply().integer(0);
}

void linsert(Call& call) {
  const bool after = is_keyword(call.arg(2), "after");
  if (!after && !is_keyword(call.arg(2), "before")) throw CommandError(errors::kSyntax);
  List list = list_if_any(call, call.key(1));
  if (list.size() == 0) return call.reply().integer(0);
  std::optional<uint64_t> pivot;
  find_elements(list, {0, list.size()}, kLeft, call.arg(3), [&](uint64_t rank) {
    pivot = rank;
    return false;
  });
  if (!pivot) return call.reply().integer(-1);
  list.insert(*pivot + (after ? 1 : 0), call.arg(4));
  call.notify(event_class::kList, "linsert", call.key(1));
  reply_with_length(call, list);
}

void lset(Call& call) {
  Collection* collection = find_collection(call, call.key(1), ValueType::list);
  if (collection == nullptr) throw CommandError(errors::kNoSuchKey);
  List list(collection, call.settings().list_packed_size);
  const auto rank = rank_of_index(to_integer(call.arg(2)), list);
  if (!rank) throw CommandError(errors::kIndexRange);
  list.set(*rank, call.arg(3));
  collection->touch();
  call.notify(event_class::kList, "lset", call.key(1));
  call.reply().ok();
}

void lrem(Call& call) {
  const int64_t count = to_integer(call.arg(2));
  List list = list_if_any(call, call.key(1));
  std::vector<RankRange> runs;
  uint64_t removed = 0;
  find_elements(
      list, {0, list.size()}, count < 0 ? kRight : kLeft, call.arg(3), [&](uint64_t rank) {
        if (runs.empty() ||
            (rank + 1 != runs.back().first && rank != runs.back().first + runs.back().count)) {
          runs.push_back({rank, 0});
        }
        runs.back() = {std::min(rank, runs.back().first), runs.back().count + 1};
        return ++removed != magnitude_of(count);
      });
  // From the right, so that the ranks still to come stay true.
  if (count >= 0) std::ranges::reverse(runs);
  for (const RankRange run : runs) list.erase(run.first, run.count);
  if (removed > 0) note_removal(call, "lrem", call.key(1), list);
  call.reply().integer(static_cast<int64_t>(removed));
}

void ltrim(Call& call) {
  const int64_t start = to_integer(call.arg(2));
  const int64_t stop = to_integer(call.arg(3));
  List list = list_if_any(call, call.key(1));
  if (list.size() == 0) return call.reply().ok();
  const RankRange kept = rank_range(start, stop, list.size());
  list.erase(0, kept.first);
  list.erase(kept.count, list.size() - kept.count);
  // Keeping everything is still a write.
  find_collection(call, call.key(1), ValueType::list)->touch();
  note_removal(call, "ltrim", call.key(1), list);
  call.reply().ok();
}

void llen(Call& call) {
  reply_with_length(call, list_to_read(call));
}

void lindex(Call& call) {
  const List list = list_to_read(call);
  const auto rank = list.size() > 0 ? rank_of_index(to_integer(call.arg(2)), list) : std::nullopt;
  rank ? reply_with_elements(call, list, {*rank, 1}, kLeft) : call.reply().null();
}

void lrange(Call& call) {
  const int64_t start = to_integer(call.arg(2));
  const int64_t stop = to_integer(call.arg(3));
  const List list = list_to_read(call);
  const RankRange range = rank_range(start, stop, list.size());
  call.reply().array(range.count);
  reply_with_elements(call, list, range, kLeft);
}

struct PositionSearch {
  int64_t first_match = 1;  // from the right if negative
  std::optional<uint64_t> count;
  uint64_t max_length = kEveryMatch;
};

PositionSearch parse_position_search(Words words) {
  PositionSearch search;
  ArgParser args(words);
  const auto next_limit = [&](std::string_view error) {
    const uint64_t limit = to_integer_from(args.next(), 0, error);
    return limit == 0 ? kEveryMatch : limit;
  };
  while (!args.done()) {
    if (args.take("rank")) {
      search.first_match = args.next_integer();
      if (search.first_match == 0) throw CommandError(errors::kZeroRank);
    } else if (args.take("count")) {
      search.count = next_limit(errors::kNegativeCount);
    } else if (args.take("maxlen")) {
      search.max_length = next_limit(errors::kNegativeMaxLength);
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return search;
}

void lpos(Call& call) {
  const PositionSearch search = parse_position_search(call.args_from(3));
  const List list = list_to_read(call);
  const Direction end = search.first_match < 0 ? kRight : kLeft;
  std::vector<int64_t> ranks;
  uint64_t matches = 0;
  find_elements(list, range_at(end, list, search.max_length), end, call.arg(2), [&](uint64_t rank) {
    if (++matches >= magnitude_of(search.first_match)) ranks.push_back(static_cast<int64_t>(rank));
    return ranks.size() < search.count.value_or(1);
  });
  if (search.count) call.reply().array(ranks.size());
  if (!search.count && ranks.empty()) call.reply().null();
  for (const int64_t rank : ranks) call.reply().integer(rank);
}

}  // namespace

void add_list_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  constexpr KeySpec kRead{kRo | kAccess};
  constexpr KeySpec kPushed{kRw | kInsert};
  // clang-format off
  table.add({"list", Scope::transaction, acl::kList}, {
    {"lpush", -3, push<kLeft>, kGrows | kFast, {kPushed}, "1.0.0", "key element ...",
     "Put elements at a list's head"},
    {"rpush", -3, push<kRight>, kGrows | kFast, {kPushed}, "1.0.0", "key element ...",
     "Put elements at a list's tail"},
    {"lpushx", -3, push_if_present<kLeft>, kGrows | kFast, {kPushed}, "2.2.0", "key element ...",
     "Put elements at the head of a list that exists"},
    {"rpushx", -3, push_if_present<kRight>, kGrows | kFast, {kPushed}, "2.2.0", "key element ...",
     "Put elements at the tail of a list that exists"},
    {"linsert", 5, linsert, kGrows, {kPushed}, "2.2.0", "key (BEFORE | AFTER) pivot element",
     "Put an element next to another"},
    {"lset", 4, lset, kGrows, {{kRw | kUpdate}}, "1.0.0", "key index:integer element",
     "Overwrite the element at an index"},
    {"lrem", 4, lrem, kWrite, {{kRw | kDelete}}, "1.0.0", "key count:integer element",
     "Take out elements that equal this one"},
    {"ltrim", 4, ltrim, kWrite, {{kRw | kDelete}}, "1.0.0", "key start:integer stop:integer",
     "Keep only a range of a list"},
    {"llen", 2, llen, kReadOnly | kFast, {{kRo}}, "1.0.0", "key", "Count a list's elements"},
    {"lindex", 3, lindex, kReadOnly, {kRead}, "1.0.0", "key index:integer",
     "Read the element at an index"},
    {"lrange", 4, lrange, kReadOnly, {kRead}, "1.0.0", "key start:integer stop:integer",
     "Read a range of a list"},
    {"lpos", -3, lpos, kReadOnly, {kRead}, "6.0.6",
     "key element [RANK=rank:integer] [COUNT=num-matches:integer] [MAXLEN=len:integer]",
     "Find where an element stands in a list"},
  });
  // clang-format on
  add_list_pop_commands(table);
}

}  // namespace fusee
