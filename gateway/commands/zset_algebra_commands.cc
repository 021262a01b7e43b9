#include <fmt/core.h>

#include <string>
#include <vector>

#include "gateway/commands/command_table.h"
#include "gateway/commands/shortlist.h"
#include "gateway/commands/sorted_sets.h"
#include "gateway/types/score_algebra.h"

namespace fusee {
namespace {

using score_algebra::Aggregate;
using score_algebra::Operand;

enum class ScoreOperation : uint8_t { unite, intersect, subtract };
enum class ScoreOutcome : uint8_t { listed, stored, counted };

struct Combination {
  ScoreOperation operation;
  std::vector<Operand> operands;
  Aggregate aggregate = Aggregate::sum;
  bool with_scores = false;
  int64_t limit = 0;  // none if zero
};

std::vector<Operand> scored_operands(const Call& call, size_t count_at) {
  const int64_t count = to_integer(call.arg(count_at));
  if (count < 1) throw CommandError(fmt::format(errors::kNoInputKeys, call.command().name));
  if (static_cast<uint64_t>(count) >= call.size() - count_at) throw CommandError(errors::kSyntax);
  std::vector<Operand> operands;
  for (int64_t i = 1; i <= count; ++i) {
    const auto value = call.look_up(call.key(count_at + i));
    const bool is_set = value && value->type == ValueType::set;
    operands.push_back({MemberMap(collection_in(value, is_set ? value->type : ValueType::zset))});
  }
  return operands;
}

Aggregate take_aggregate(ArgParser& args) {
  if (args.take("sum")) return Aggregate::sum;
  if (args.take("min")) return Aggregate::min;
  if (args.take("max")) return Aggregate::max;
  throw CommandError(errors::kSyntax);
}

Combination parse_combination(const Call& call, ScoreOperation operation, ScoreOutcome outcome) {
  const size_t count_at = outcome == ScoreOutcome::stored ? 2 : 1;
  Combination combination{operation, scored_operands(call, count_at)};
  std::vector<Operand>& operands = combination.operands;
  const bool weighs = operation != ScoreOperation::subtract && outcome != ScoreOutcome::counted;
  for (ArgParser args(call.args_from(count_at + 1 + operands.size())); !args.done();) {
    if (weighs && args.take("weights", operands.size())) {
      for (Operand& one : operands) one.weight = to_score(args.next(), errors::kWeightNotFloat);
    } else if (weighs && args.take("aggregate", 1)) {
      combination.aggregate = take_aggregate(args);
    } else if (outcome == ScoreOutcome::listed && args.take("withscores")) {
      combination.with_scores = true;
    } else if (outcome == ScoreOutcome::counted && args.take("limit", 1)) {
      combination.limit = to_integer_from(args.next(), 0, errors::kNegativeLimit);
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return combination;
}

void evaluate(const Combination& combination, WorkingMemory& memory, SortedSet::Visitor take) {
  // A slot in a hash table that is as little as half full.
  constexpr size_t kRememberedNameBytes = 2 * (sizeof(std::string) + sizeof(double));
  const auto meter = [&](std::string_view name) {
    memory.take(kRememberedNameBytes + name.size());
  };
  switch (combination.operation) {
    case ScoreOperation::unite:
      return score_algebra::unite(combination.operands, combination.aggregate, meter, take);
    case ScoreOperation::intersect:
      return score_algebra::intersect(combination.operands, combination.aggregate, take);
    case ScoreOperation::subtract:
      return score_algebra::subtract(combination.operands, meter, take);
  }
}

struct CombinedMember {
  std::string name;
  double score;

  [[nodiscard]] size_t held_bytes() const { return name.size(); }
  bool operator<(const CombinedMember& other) const {
    return comes_before({name, score}, {other.name, other.score});
  }
};

template <ScoreOperation Operation>
void list_combination(Call& call) {
  const Combination combination = parse_combination(call, Operation, ScoreOutcome::listed);
  WorkingMemory memory(call);
  Shortlist<CombinedMember, std::less<>> result(memory, UINT64_MAX, {});
  evaluate(combination, memory, [&](ScoredMember member) {
    result.add({std::string(member.name), member.score});
    return true;
  });
  const std::vector<CombinedMember>& members = result.finish();
  start_member_list(call.reply(), members.size(), combination.with_scores);
  for (const auto& [name, score] : members) {
    list_member(call.reply(), {name, score}, combination.with_scores);
  }
}

template <ScoreOperation Operation>
void store_combination(Call& call) {
  const Combination combination = parse_combination(call, Operation, ScoreOutcome::stored);
  WorkingMemory memory(call);
  store_sorted_set(call, call.key(1), call.command().name, [&](SortedSet& result) {
    result.fill([&](SortedSet::Visitor take) { evaluate(combination, memory, take); },
                sorted_set_limits(call));
  });
}

void zintercard(Call& call) {
  const Combination combination =
      parse_combination(call, ScoreOperation::intersect, ScoreOutcome::counted);
  int64_t count = 0;
  score_algebra::intersect(combination.operands, combination.aggregate,
                           [&](ScoredMember /*member*/) { return ++count != combination.limit; });
  call.reply().integer(count);
}

}  // namespace

void add_zset_algebra_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  using enum ScoreOperation;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  constexpr KeySpec kOperands{.use = kRo | kAccess, .counted = true};
  constexpr KeySpec kTarget{kOw | kUpdate};
  constexpr KeySpec kSources{.use = kRo | kAccess, .first = 2, .counted = true};
  constexpr std::string_view kListing =
      "numkeys:integer key ... [WEIGHTS=weight:double ...] [AGGREGATE=(SUM | MIN | MAX)] "
      "[WITHSCORES]";
  constexpr std::string_view kStoring =
      "destination:key numkeys:integer key ... [WEIGHTS=weight:double ...] "
      "[AGGREGATE=(SUM | MIN | MAX)]";
  // clang-format off
  table.add({"sorted-set", Scope::transaction, acl::kSortedSet}, {
    {"zunion", -3, list_combination<unite>, kReadOnly, {kOperands}, "6.2.0", kListing,
     "List what is in any of the sorted sets"},
    {"zinter", -3, list_combination<intersect>, kReadOnly, {kOperands}, "6.2.0", kListing,
     "List what is in all of the sorted sets"},
    {"zdiff", -3, list_combination<subtract>, kReadOnly, {kOperands}, "6.2.0",
     "numkeys:integer key ... [WITHSCORES]", "List what is only in the first of the sorted sets"},
    {"zunionstore", -4, store_combination<unite>, kGrows, {kTarget, kSources}, "2.0.0", kStoring,
     "Make a sorted set of what is in any of the others"},
    {"zinterstore", -4, store_combination<intersect>, kGrows, {kTarget, kSources}, "2.0.0",
     kStoring, "Make a sorted set of what is in all of the others"},
    {"zdiffstore", -4, store_combination<subtract>, kGrows, {kTarget, kSources}, "6.2.0",
     "destination:key numkeys:integer key ...",
     "Make a sorted set of what is only in the first of the others"},
    {"zintercard", -3, zintercard, kReadOnly, {kOperands}, "7.0.0",
     "numkeys:integer key ... [LIMIT=limit:integer]", "Count what is in all of the sorted sets"},
  });
  // clang-format on
}

}  // namespace fusee
