#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include <cmath>

#include "gateway/commands/families.h"
#include "gateway/commands/sorted_sets.h"

namespace fusee {
namespace {

bool take_score_rule(ArgParser& args, ScoreRules& rules) {
  const auto take = [&](std::string_view keyword, bool& rule) {
    if (!args.take(keyword)) return false;
    rule = true;
    return true;
  };
  return take("nx", rules.only_new) || take("xx", rules.only_present) ||
         take("gt", rules.only_greater) || take("lt", rules.only_less) ||
         take("ch", rules.count_changed) || take("incr", rules.increment);
}

// In Redis, ZINCRBY reads ZADD's options too, which shows in its errors.
template <bool Increment>
void zadd(Call& call) {
  ScoreRules rules{.increment = Increment};
  ArgParser args(call.args_from(2));
  while (take_score_rule(args, rules)) {
  }
  if (args.done() || args.remaining() % 2 != 0) throw CommandError(errors::kSyntax);
  if (rules.only_new && rules.only_present) throw CommandError(errors::kXxWithNx);
  if (rules.only_new ? rules.only_greater || rules.only_less
                     : rules.only_greater && rules.only_less) {
    throw CommandError(errors::kGtLtWithNx);
  }
  if (rules.increment && args.remaining() > 2) throw CommandError(errors::kSeveralIncrements);
  absl::InlinedVector<ScoredMember, 4> members(args.remaining() / 2);
  for (ScoredMember& member : members) {
    member.score = to_score(args.next());
    member.name = args.next();
  }
  add_scored_members(call, members, rules);
}

void zrem(Call& call) {
  SortedSet set = sorted_set_if_any(call);
  const Words names = call.args_from(2);
  int64_t removed = 0;
  for (size_t i = 0; i < names.size(); ++i) {
    if (i % SortedSet::kBatchMembers == 0) set.prefetch_for_erase(names.subspan(i));
    removed += set.erase(names[i]) ? 1 : 0;
  }
  if (removed > 0) finish_removal(call, call.key(1), set, "zrem");
  call.reply().integer(removed);
}

void zcard(Call& call) {
  call.reply().integer(static_cast<int64_t>(sorted_set_to_read(call).size()));
}

void reply_with_scores(const Call& call, const SortedSet& set) {
  for (const std::string_view name : call.args_from(2)) {
    const auto score = set.score_of(name);
    score ? call.reply().real(*score) : call.reply().null();
  }
}

void zscore(Call& call) {
  reply_with_scores(call, sorted_set_to_read(call));
}

void zmscore(Call& call) {
  const SortedSet set = sorted_set_to_read(call);
  set.members().prefetch(call.args_from(2));
  call.reply().array(call.size() - 2);
  reply_with_scores(call, set);
}

template <Direction From>
void zrank(Call& call) {
  if (call.size() > 4) throw CommandError(fmt::format(errors::kArity, call.command().name));
  ArgParser args(call.args_from(3));
  const bool with_score = args.take("withscore");
  args.expect_end();
  const SortedSet set = sorted_set_to_read(call);
  Reply& reply = call.reply();
  const auto score = set.score_of(call.arg(2));
  if (!score) return with_score ? reply.null_array() : reply.null();
  const uint64_t rank = set.rank_of({call.arg(2), *score});
  if (with_score) reply.array(2);
  reply.integer(static_cast<int64_t>(From == Direction::forward ? rank : set.size() - 1 - rank));
  if (with_score) reply.real(*score);
}

void zrandmember(Call& call) {
  reply_with_random_members(call, ValueType::zset, "withscores", [](Reply& reply, Element& member) {
    reply.real(SortedSet::score_in(member));
  });
}

// Redis shows a packed score as it stores it, which for whole numbers up to 2^62 is an integer.
std::string_view scanned_score(Element& member, std::string& buffer) {
  const double score = SortedSet::score_in(member);
  const bool whole = member.is_packed() && std::abs(score) <= 0x1p62 && score == std::trunc(score);
  buffer = whole ? std::to_string(static_cast<int64_t>(score)) : format_double(score);
  return buffer;
}

void zscan(Call& call) {
  scan_members(call, ValueType::zset, scanned_score);
}

}  // namespace

void add_zset_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom | kFast;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"sorted-set", Scope::transaction, acl::kSortedSet}, {
    {"zadd", -4, zadd<false>, kGrows, {{kRw | kUpdate}}, "1.2.0",
     "key [NX | XX] [GT | LT] [CH] [INCR] (score:double member) ...",
     "Give members their scores and count the new ones"},
    {"zincrby", 4, zadd<true>, kGrows, {{kRw | kAccess | kUpdate}}, "1.2.0",
     "key increment:double member", "Add to a member's score"},
    {"zrem", -3, zrem, kWrite | kFast, {{kRw | kDelete}}, "1.2.0", "key member ...",
     "Take members out of a sorted set"},
    {"zcard", 2, zcard, kReadOnly | kFast, {{kRo}}, "1.2.0", "key", "Count a sorted set's members"},
    {"zscore", 3, zscore, kReadOnly | kFast, {kRead}, "1.2.0", "key member",
     "Read a member's score"},
    {"zmscore", -3, zmscore, kReadOnly | kFast, {kRead}, "6.2.0", "key member ...",
     "Read several members' scores"},
    {"zrank", -3, zrank<Direction::forward>, kReadOnly | kFast, {kRead}, "2.0.0",
     "key member [WITHSCORE]", "Count the members that come before one"},
    {"zrevrank", -3, zrank<Direction::backward>, kReadOnly | kFast, {kRead}, "2.0.0",
     "key member [WITHSCORE]", "Count the members that come after one"},
    {"zrandmember", -2, zrandmember, kReadOnly, {kRead}, "6.2.0",
     "key [count:integer [WITHSCORES]]", "Pick members of a sorted set at random"},
    {"zscan", -3, zscan, kReadOnly, {kRead}, "2.8.0",
     "key cursor:integer [MATCH=pattern:pattern] [COUNT=count:integer]",
     "List members and their scores a few at a time"},
  });
  // clang-format on
  add_zset_range_commands(table);
  add_zset_pop_commands(table);
  add_zset_algebra_commands(table);
}

}  // namespace fusee
