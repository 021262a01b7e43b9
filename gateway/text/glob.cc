#include "gateway/text/glob.h"

#include <algorithm>

namespace fusee {
namespace {

// `at` starts after the '[' and ends after the ']', or at the end of an unclosed class.
bool class_matches(std::string_view pattern, size_t& at, char letter) {
  const bool negated = at < pattern.size() && pattern[at] == '^';
  if (negated) ++at;
  bool found = false;
  while (at < pattern.size()) {
    const std::string_view rest = pattern.substr(at++);
    if (rest[0] == ']') break;
    if (rest[0] == '\\' && rest.size() >= 2) {
      found |= rest[1] == letter;
      at += 1;
    } else if (rest.size() >= 3 && rest[1] == '-') {
      found |= letter >= std::min(rest[0], rest[2]) && letter <= std::max(rest[0], rest[2]);
      at += 2;
    } else {
      found |= rest[0] == letter;
    }
  }
  return found != negated;
}

// Steps `at` over one element that stands for a single letter.
bool element_matches(std::string_view pattern, size_t& at, char letter) {
  const char first = pattern[at++];
  if (first == '?') return true;
  if (first == '[') return class_matches(pattern, at, letter);
  if (first == '\\' && at < pattern.size()) return pattern[at++] == letter;
  return first == letter;
}

}  // namespace

// Only the latest star is ever given more text: whatever an earlier star could take, it can too.
bool glob_matches(std::string_view pattern, std::string_view text) {
  if (pattern == "*") return true;
  if (text.empty()) return pattern.empty();  // as in Redis, even for "**"
  size_t at = 0;
  size_t after_star = 0;
  size_t star_taken_to = 0;
  for (size_t position = 0; position < text.size();) {
    if (at < pattern.size() && pattern[at] == '*') {
      after_star = ++at;
      if (at == pattern.size()) return true;
      star_taken_to = position;
    } else if (at < pattern.size() && element_matches(pattern, at, text[position])) {
      ++position;
    } else if (after_star != 0) {
      at = after_star;
      position = ++star_taken_to;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*', at) == std::string_view::npos;
}

}  // namespace fusee
