#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "gateway/commands/command_table.h"
#include "gateway/commands/sorted_sets.h"

namespace fusee {
namespace {

enum class RangeBy : uint8_t { rank, score, name };

// Laxer than a score: whatever strtod takes, even no digits at all.
ScoreBound to_score_bound(std::string_view word) {
  const bool exclusive = word.starts_with('(');
  const std::string terminated(word.substr(exclusive ? 1 : 0));
  char* end = nullptr;
  const double score = std::strtod(terminated.c_str(), &end);
  if (*end != '\0' || std::isnan(score)) throw CommandError(errors::kScoreRange);
  return {score, exclusive};
}

NameBound to_name_bound(std::string_view word) {
  if (word.starts_with('[')) return {NameBound::Kind::inclusive, word.substr(1)};
  if (word.starts_with('(')) return {NameBound::Kind::exclusive, word.substr(1)};
  const std::string_view sign = word.substr(0, word.find('\0'));
  if (sign != "-" && sign != "+") throw CommandError(errors::kNameRange);
  return {sign == "-" ? NameBound::Kind::lowest : NameBound::Kind::highest};
}

// The two ends of a range, which are checked before the key is looked at.
class MemberRange {
 public:
  MemberRange(RangeBy by, Words ends, Direction direction = Direction::forward)
      : by_(by), direction_(direction) {
    const bool swapped = direction == Direction::backward && by != RangeBy::rank;
    const std::string_view low = ends[swapped ? 1 : 0];
    const std::string_view high = ends[swapped ? 0 : 1];
    if (by == RangeBy::rank) indexes_ = {to_integer(low), to_integer(high)};
    if (by == RangeBy::score) scores_ = {to_score_bound(low), to_score_bound(high)};
    if (by == RangeBy::name) names_ = {to_name_bound(low), to_name_bound(high)};
  }

  [[nodiscard]] RankRange ranks_in(const SortedSet& set) const {
    if (by_ == RangeBy::score) return set.ranks_between(scores_.first, scores_.second);
    if (by_ == RangeBy::name) return set.ranks_between(names_.first, names_.second, direction_);
    return part_of({0, set.size()}, rank_range(indexes_.first, indexes_.second, set.size()),
                   direction_);
  }

 private:
  RangeBy by_;
  Direction direction_;
  std::pair<int64_t, int64_t> indexes_;
  std::pair<ScoreBound, ScoreBound> scores_;
  std::pair<NameBound, NameBound> names_;
};

struct RangeOptions {
  RangeBy by = RangeBy::rank;
  Direction direction = Direction::forward;
  bool open = false;  // words may still set those two, once each
  bool storing = false;
  bool with_scores = false;
  int64_t offset = 0;
  int64_t limit = -1;  // none if negative
};

RangeOptions parse_range_options(Words words, RangeOptions options) {
  for (ArgParser args(words); !args.done();) {
    const bool by_is_open = options.open && options.by == RangeBy::rank;
    if (!options.storing && args.take("withscores")) {
      options.with_scores = true;
    } else if (args.take("limit", 2)) {
      options.offset = args.next_integer();
      options.limit = args.next_integer();
    } else if (options.open && options.direction == Direction::forward && args.take("rev")) {
      options.direction = Direction::backward;
    } else if (by_is_open && args.take("byscore")) {
      options.by = RangeBy::score;
    } else if (by_is_open && args.take("bylex")) {
      options.by = RangeBy::name;
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if (options.by == RangeBy::rank && options.limit != -1) throw CommandError(errors::kLimitByRank);
  if (options.by == RangeBy::name && options.with_scores) throw CommandError(errors::kScoresByName);
  return options;
}

// A negative offset skips everything.
RankRange limited(RankRange ranks, const RangeOptions& options) {
  if (options.by == RangeBy::rank) return ranks;
  const RankRange part{static_cast<uint64_t>(options.offset), static_cast<uint64_t>(options.limit)};
  return part_of(ranks, part, options.direction);
}

void list_range(const Call& call, RangeOptions fixed) {
  const RangeOptions options = parse_range_options(call.args_from(4), fixed);
  const MemberRange range(options.by, call.args_from(2), options.direction);
  const SortedSet set = sorted_set_to_read(call);
  const RankRange ranks = limited(range.ranks_in(set), options);
  start_member_list(call.reply(), ranks.count, options.with_scores);
  set.visit(ranks, options.direction, [&](ScoredMember member) {
    list_member(call.reply(), member, options.with_scores);
    return true;
  });
}

void zrange(Call& call) {
  list_range(call, {.open = true});
}

template <RangeBy By, Direction From>
void zrange_by(Call& call) {
  list_range(call, {.by = By, .direction = From});
}

void zrangestore(Call& call) {
  const RangeOptions options =
      parse_range_options(call.args_from(5), {.open = true, .storing = true});
  const MemberRange range(options.by, call.args_from(3), options.direction);
  const SortedSet source = sorted_set_to_read(call, 2);
  const RankRange ranks = limited(range.ranks_in(source), options);
  const PackedLimits limits = sorted_set_limits(call);
  // Only by rank does Redis choose the form beforehand, which shows in the signs of zeros.
  const bool unpacked = options.by == RangeBy::rank && ranks.count > limits.entries;
  store_sorted_set(call, call.key(1), "zrangestore", [&](SortedSet& result) {
    source.visit(ranks, options.direction, [&](ScoredMember member) {
      result.replace(member, std::nullopt, unpacked ? PackedLimits{} : limits);
      return true;
    });
  });
}

template <RangeBy By>
void count_range(Call& call) {
  const MemberRange range(By, call.args_from(2));
  call.reply().integer(static_cast<int64_t>(range.ranks_in(sorted_set_to_read(call)).count));
}

template <RangeBy By>
void remove_range(Call& call) {
  const MemberRange range(By, call.args_from(2));
  SortedSet set = sorted_set_if_any(call);
  const RankRange ranks = range.ranks_in(set);
  set.erase(ranks);
  if (ranks.count > 0) finish_removal(call, call.key(1), set, call.command().name);
  call.reply().integer(static_cast<int64_t>(ranks.count));
}

}  // namespace

void add_zset_range_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  using enum RangeBy;
  using enum Direction;
  constexpr KeySpec kRead{kRo | kAccess};
  constexpr KeySpec kTrimmed{kRw | kDelete};
  // clang-format off
  table.add({"sorted-set", Scope::transaction, acl::kSortedSet}, {
    {"zrange", -4, zrange, kReadOnly, {kRead}, "1.2.0",
     "key start stop [BYSCORE | BYLEX] [REV] [LIMIT=(offset:integer count:integer)] [WITHSCORES]",
     "List the members in a range of ranks, scores or names"},
    {"zrangestore", -5, zrangestore, kWrite | kDenyOom, {{kOw | kUpdate}, {kRo | kAccess, 2}},
     "6.2.0",
     "dst:key src:key min max [BYSCORE | BYLEX] [REV] [LIMIT=(offset:integer count:integer)]",
     "Make a sorted set of a range of another"},
    {"zrevrange", -4, zrange_by<rank, backward>, kReadOnly, {kRead}, "1.2.0",
     "key start:integer stop:integer [WITHSCORES]", "List a range of ranks, highest first"},
    {"zrangebyscore", -4, zrange_by<score, forward>, kReadOnly, {kRead}, "1.0.5",
     "key min:double max:double [WITHSCORES] [LIMIT=(offset:integer count:integer)]",
     "List the members in a range of scores"},
    {"zrevrangebyscore", -4, zrange_by<score, backward>, kReadOnly, {kRead}, "2.2.0",
     "key max:double min:double [WITHSCORES] [LIMIT=(offset:integer count:integer)]",
     "List the members in a range of scores, highest first"},
    {"zrangebylex", -4, zrange_by<name, forward>, kReadOnly, {kRead}, "2.8.9",
     "key min max [LIMIT=(offset:integer count:integer)]", "List the members in a range of names"},
    {"zrevrangebylex", -4, zrange_by<name, backward>, kReadOnly, {kRead}, "2.8.9",
     "key max min [LIMIT=(offset:integer count:integer)]",
     "List the members in a range of names, highest first"},
    {"zcount", 4, count_range<score>, kReadOnly | kFast, {kRead}, "2.0.0",
     "key min:double max:double", "Count the members in a range of scores"},
    {"zlexcount", 4, count_range<name>, kReadOnly | kFast, {kRead}, "2.8.9", "key min max",
     "Count the members in a range of names"},
    {"zremrangebyrank", 4, remove_range<rank>, kWrite, {kTrimmed}, "2.0.0",
     "key start:integer stop:integer", "Take out the members in a range of ranks"},
    {"zremrangebyscore", 4, remove_range<score>, kWrite, {kTrimmed}, "1.2.0",
     "key min:double max:double", "Take out the members in a range of scores"},
    {"zremrangebylex", 4, remove_range<name>, kWrite, {kTrimmed}, "2.8.9", "key min max",
     "Take out the members in a range of names"},
  });
  // clang-format on
}

}  // namespace fusee
