#pragma once

#include <absl/functional/function_ref.h>

#include <span>
#include <string_view>
#include <vector>

#include "gateway/types/set.h"

// Each of these hands every member of its result to `take` once, until that returns false.
namespace fusee::set_algebra {

using Sink = absl::FunctionRef<bool(std::string_view member)>;

void intersect(std::vector<Set> sets, Sink take);
void unite(std::vector<Set> sets, Sink take);
// What is in the first and in none of the others.
void subtract(std::vector<Set> sets, Sink take);

}  // namespace fusee::set_algebra
