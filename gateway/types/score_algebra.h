#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <vector>

#include "gateway/types/sorted_set.h"

// Each of these hands every member of its result to `take` once, in no particular order, until
// that returns false. Scores are combined from the smallest operand to the largest, as in Redis,
// because sums of doubles depend on their order.
namespace fusee::score_algebra {

// A sorted set, or a set whose members all score 1.
struct Operand {
  MemberMap members;
  double weight = 1;
};

enum class Aggregate : uint8_t { sum, min, max };

// Told of each name that is kept in memory. It may throw.
using Meter = absl::FunctionRef<void(std::string_view name)>;

void intersect(std::vector<Operand> operands, Aggregate aggregate, SortedSet::Visitor take);
// Keeps the names of all operands but the largest in memory.
void unite(std::vector<Operand> operands, Aggregate aggregate, Meter meter,
           SortedSet::Visitor take);
// What is in the first and in none of the others.
void subtract(const std::vector<Operand>& operands, Meter meter, SortedSet::Visitor take);

}  // namespace fusee::score_algebra
