#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <vector>

#include "gateway/commands/collections.h"
#include "gateway/commands/families.h"
#include "gateway/types/list.h"

namespace fusee {
namespace {

// The way into a list from each of its ends.
constexpr Direction kLeft = Direction::forward;
constexpr Direction kRight = Direction::backward;
constexpr uint64_t kEveryMatch = std::numeric_limits<uint64_t>::max();

List list_to_read(const Call& call) {
  return List(look_up_collection(call, call.key(1), ValueType::list));
}

List list_if_any(const Call& call, Key key) {
  return List(find_collection(call, key, ValueType::list), call.settings().list_packed_size);
}

List list_to_grow(const Call& call, Key key) {
  return List(find_or_create(call, key, ValueType::list), call.settings().list_packed_size);
}

void erase_if_empty(const Call& call, Key key, const List& list) {
  if (list.size() == 0) call.db().erase(key);
}

void reply_with_length(const Call& call, const List& list) {
  call.reply().integer(static_cast<int64_t>(list.size()));
}

void reply_with_elements(const Call& call, const List& list, RankRange range, Direction direction) {
  list.visit(range.first, range.count, direction, [&](Element& element) {
    call.reply().bulk(element.value());
    return true;
  });
}

RankRange range_at(Direction end, const List& list, uint64_t wanted) {
  const uint64_t count = std::min(wanted, list.size());
  return {end == kLeft ? 0 : list.size() - count, count};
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
  reply_with_length(call, list);
}

template <Direction End>
void push_if_present(Call& call) {
  list_if_any(call, call.key(1)).size() > 0 ? push<End>(call) : call.reply().integer(0);
}

void pop_range(const Call& call, Key key, List& list, RankRange range, Direction end) {
  reply_with_elements(call, list, range, end);
  list.erase(range.first, range.count);
  erase_if_empty(call, key, list);
}

template <Direction End>
void pop(Call& call) {
  if (call.size() > 3) throw CommandError(fmt::format(errors::kArity, call.command().name));
  const bool counted = call.size() == 3;
  const uint64_t wanted = counted ? to_integer_from(call.arg(2), 0, errors::kNotPositive) : 1;
  List list = list_if_any(call, call.key(1));
  if (list.size() == 0) return counted ? call.reply().null_array() : call.reply().null();
  const RankRange range = range_at(End, list, wanted);
  if (counted) call.reply().array(range.count);
  pop_range(call, call.key(1), list, range, End);
}

void lmpop(Call& call) {
  const MultiPop request = parse_multi_pop(call.args_from(1), "left", "right");
  const Direction end = request.from_first_end ? kLeft : kRight;
  for (const std::string_view name : request.keys) {
    const Key key{call.key(0).db, name};
    List list = list_if_any(call, key);
    if (list.size() == 0) continue;
    const RankRange range = range_at(end, list, request.count);
    call.reply().array(2);
    call.reply().bulk(name);
    call.reply().array(range.count);
    return pop_range(call, key, list, range, end);
  }
  call.reply().null_array();
}

void move_element(const Call& call, Direction from, Direction to) {
  List source = list_if_any(call, call.key(1));
  if (source.size() == 0) return call.reply().null();
  List target = list_to_grow(call, call.key(2));
  const uint64_t rank = range_at(from, source, 1).first;
  std::string value;
  source.visit(rank, 1, from, [&](Element& element) {
    value = element.value();
    return true;
  });
  source.erase(rank, 1);
  target.insert(to == kLeft ? 0 : target.size(), value);
  erase_if_empty(call, call.key(1), source);
  call.reply().bulk(value);
}

Direction to_list_end(std::string_view word) {
  if (is_keyword(word, "left")) return kLeft;
  if (is_keyword(word, "right")) return kRight;
  throw CommandError(errors::kSyntax);
}

void lmove(Call& call) {
  move_element(call, to_list_end(call.arg(3)), to_list_end(call.arg(4)));
}

void rpoplpush(Call& call) {
  move_element(call, kRight, kLeft);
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
  erase_if_empty(call, call.key(1), list);
  call.reply().integer(static_cast<int64_t>(removed));
}

void ltrim(Call& call) {
  const int64_t start = to_integer(call.arg(2));
  const int64_t stop = to_integer(call.arg(3));
  List list = list_if_any(call, call.key(1));
  const RankRange kept = rank_range(start, stop, list.size());
  list.erase(0, kept.first);
  list.erase(kept.count, list.size() - kept.count);
  erase_if_empty(call, call.key(1), list);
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
  constexpr KeySpec kPopped{kRw | kAccess | kDelete};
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
    {"lpop", -2, pop<kLeft>, kWrite | kFast, {kPopped}, "1.0.0", "key [count:integer]",
     "Take elements from a list's head"},
    {"rpop", -2, pop<kRight>, kWrite | kFast, {kPopped}, "1.0.0", "key [count:integer]",
     "Take elements from a list's tail"},
    {"lmpop", -4, lmpop, kWrite, {{.use = kPopped.use, .counted = true}}, "7.0.0",
     "numkeys:integer key ... (LEFT | RIGHT) [COUNT=count:integer]",
     "Take elements from the first of these lists that has any"},
    {"lmove", 5, lmove, kGrows, {kPopped, {kRw | kInsert, 2}}, "6.2.0",
     "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT)",
     "Hand an element from one list's end to another's"},
    {"rpoplpush", 3, rpoplpush, kGrows, {kPopped, {kRw | kInsert, 2}}, "1.2.0",
     "source:key destination:key", "Hand an element from one list's tail to another's head"},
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
}

}  // namespace fusee
