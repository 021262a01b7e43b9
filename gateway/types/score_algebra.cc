#include "gateway/types/score_algebra.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <cmath>
#include <string>

#include "gateway/types/member_batch.h"

namespace fusee::score_algebra {
namespace {

double or_zero(double score) {
  return std::isnan(score) ? 0 : score;
}

absl::string_view lookup_name(std::string_view name) {
  return {name.data(), name.size()};
}

// NaN for an infinite score and no weight, or the reverse.
double weighted_score(const Operand& operand, const Element& member) {
  const bool scored = operand.members.collection()->type() == ValueType::zset;
  return operand.weight * (scored ? SortedSet::score_in(member) : 1);
}

double aggregated(Aggregate aggregate, double so_far, double score) {
  if (aggregate == Aggregate::sum) return or_zero(so_far + score);
  return (aggregate == Aggregate::min ? score < so_far : score > so_far) ? score : so_far;
}

void read_operand(const Operand& operand, SortedSet::Visitor take) {
  operand.members.for_each([&](Element& member) {
    return take({member.name(), or_zero(weighted_score(operand, member))});
  });
}

void sort_by_size(std::vector<Operand>& operands) {
  std::ranges::stable_sort(operands, {}, [](const Operand& one) { return one.members.size(); });
}

// Takes the members of `source` that `passes` lets through for each of `others`.
void sift(const Operand& source, std::span<const Operand> others,
          absl::FunctionRef<bool(const Operand&, ScoredMember&)> passes, SortedSet::Visitor take) {
  in_batches([&](SortedSet::Visitor collect) { read_operand(source, collect); },
             [&](std::span<ScoredMember> batch) {
               for (const Operand& other : others) {
                 other.members.prefetch(names_of(batch));
                 size_t kept = 0;
                 for (ScoredMember member : batch) {
                   if (passes(other, member)) batch[kept++] = member;
                 }
                 batch = batch.first(kept);
               }
               return std::ranges::all_of(batch, take);
             });
}

}  // namespace

void intersect(std::vector<Operand> operands, Aggregate aggregate, SortedSet::Visitor take) {
  sort_by_size(operands);
  const auto is_in = [&](const Operand& other, ScoredMember& member) {
    return other.members.find(member.name, [&](Element& found) {
      member.score = aggregated(aggregate, member.score, weighted_score(other, found));
    });
  };
  sift(operands.front(), std::span(operands).subspan(1), is_in, take);
}

void unite(std::vector<Operand> operands, Aggregate aggregate, Meter meter,
           SortedSet::Visitor take) {
  sort_by_size(operands);
  absl::flat_hash_map<std::string, double> scores;
  for (const Operand& operand : std::span(operands).first(operands.size() - 1)) {
    read_operand(operand, [&](ScoredMember member) {
      const auto [known, is_new] = scores.try_emplace(lookup_name(member.name), member.score);
      if (is_new) meter(member.name);
      if (!is_new) known->second = aggregated(aggregate, known->second, member.score);
      return true;
    });
  }
  bool go_on = true;
  read_operand(operands.back(), [&](ScoredMember member) {
    if (const auto known = scores.find(lookup_name(member.name)); known != scores.end()) {
      member.score = aggregated(aggregate, known->second, member.score);
      scores.erase(known);
    }
    return go_on = take(member);
  });
  for (auto rest = scores.begin(); go_on && rest != scores.end(); ++rest) {
    go_on = take({rest->first, rest->second});
  }
}

// Reading a much smaller operand once is cheaper than probing it for every member of the first.
void subtract(const std::vector<Operand>& operands, Meter meter, SortedSet::Visitor take) {
  absl::flat_hash_set<std::string> excluded;
  std::vector<Operand> probed;
  for (const Operand& other : std::span(operands).subspan(1)) {
    if (other.members.size() > operands.front().members.size() / 4) {
      probed.push_back(other);
      continue;
    }
    other.members.for_each([&](Element& member) {
      if (excluded.emplace(member.name()).second) meter(member.name());
      return true;
    });
  }
  const auto is_not_in = [](const Operand& other, ScoredMember& member) {
    return !other.members.contains(member.name);
  };
  sift(operands.front(), probed, is_not_in, [&](ScoredMember member) {
    return excluded.contains(lookup_name(member.name)) || take(member);
  });
}

}  // namespace fusee::score_algebra
