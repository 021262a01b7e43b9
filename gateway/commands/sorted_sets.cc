#include "gateway/commands/sorted_sets.h"

#include <cmath>

#include "gateway/commands/deletion.h"

namespace fusee {
namespace {

// Nothing if the rules leave the member alone.
std::optional<double> score_after(ScoreRules rules, std::optional<double> old_score, double given) {
  if (old_score ? rules.only_new : rules.only_present) return std::nullopt;
  if (!old_score) return given;
  const double score = rules.increment ? *old_score + given : given;
  if (std::isnan(score)) throw CommandError(errors::kScoreIsNan);
  if (rules.only_greater && score <= *old_score) return std::nullopt;
  if (rules.only_less && score >= *old_score) return std::nullopt;
  return score;
}

}  // namespace

double to_score(std::string_view word, std::string_view error) {
  const auto score = parse_double(word);
  if (!score) throw CommandError(error);
  return *score;
}

void add_scored_members(Call& call, std::span<const ScoredMember> members, ScoreRules rules) {
  SortedSet set = rules.only_present
                      ? sorted_set_if_any(call)
                      : SortedSet(find_or_create(call, call.key(1), ValueType::zset));
  int64_t added = 0;
  int64_t changed = 0;
  std::optional<double> score;
  for (size_t i = 0; i < members.size(); ++i) {
    if (i % SortedSet::kBatchMembers == 0) set.prefetch_for_put(members.subspan(i));
    const std::optional<double> old_score = set.score_of(members[i].name);
    score = score_after(rules, old_score, members[i].score);
    if (!score || score == old_score) continue;
    set.replace({members[i].name, *score}, old_score, sorted_set_limits(call));
    ++changed;
    if (!old_score) ++added;
  }
  if (changed > 0) call.notify(event_class::kZset, rules.increment ? "zincr" : "zadd", call.key(1));
  if (!rules.increment) return call.reply().integer(rules.count_changed ? changed : added);
  score ? call.reply().real(*score) : call.reply().null();
}

void finish_removal(Call& call, Key key, const SortedSet& set, std::string_view event) {
  call.notify(event_class::kZset, event, key);
  if (set.size() == 0) delete_key(call, key);
}

void store_sorted_set(Call& call, Key key, std::string_view event,
                      absl::FunctionRef<void(SortedSet&)> fill) {
  SortedSet set(&call.db().create(ValueType::zset));
  fill(set);
  if (set.size() > 0) {
    call.db().put(key, *set.collection(), kNoDeadline);
    call.notify(event_class::kZset, event, key);
  } else {
    delete_key(call, key);
  }
  call.reply().integer(static_cast<int64_t>(set.size()));
}

void start_member_list(Reply& reply, uint64_t count, bool with_scores) {
  with_scores ? reply.pairs(count) : reply.array(count);
}

void list_member(Reply& reply, ScoredMember member, bool with_scores) {
  if (with_scores) reply.pair();
  reply.bulk(member.name);
  if (with_scores) reply.real(member.score);
}

}  // namespace fusee
