#pragma once

#include <absl/functional/function_ref.h>

#include <span>
#include <string_view>
#include <vector>

#include "gateway/types/sorted_set.h"

// Members handled a batch at a time, so that the leaves which they lead to are fetched together.
namespace fusee {

// Hands copies of the source's members to `take`, until that returns false.
void in_batches(SortedSet::Source source, absl::FunctionRef<bool(std::span<ScoredMember>)> take);

[[nodiscard]] std::vector<std::string_view> names_of(std::span<const ScoredMember> members);

}  // namespace fusee
