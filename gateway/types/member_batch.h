#pragma once

#include <absl/functional/function_ref.h>

#include <span>
#include <string_view>
#include <vector>

#include "gateway/types/sorted_set.h"

// Members handled a batch at a time, so that the leaves which they lead to are fetched together.
namespace fusee {

// Hands members to a visitor, until that returns false.
using MemberSource = absl::FunctionRef<void(SortedSet::Visitor)>;

// Hands copies of the source's members to `take`, until that returns false.
void in_batches(MemberSource source, absl::FunctionRef<bool(std::span<ScoredMember>)> take);

[[nodiscard]] std::vector<std::string_view> names_of(std::span<const ScoredMember> members);

}  // namespace fusee
