#pragma once

#include <string_view>

namespace fusee {

// Redis's patterns: *, ?, [a-z], [^abc] and \ to escape. Takes O(pattern * text) time at worst,
// and no memory.
[[nodiscard]] bool glob_matches(std::string_view pattern, std::string_view text);

}  // namespace fusee
