#pragma once

#include <span>
#include <string_view>
#include <vector>

namespace fusee {

// Appends the words of an inline command or a configuration line, undoing quotes and escapes in
// place. False if a quote is not closed, or is closed in the middle of a word.
[[nodiscard]] bool split_words(std::span<char> line, std::vector<std::string_view>& words);

}  // namespace fusee
