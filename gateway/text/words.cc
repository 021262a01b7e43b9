#include "gateway/text/words.h"

#include <charconv>
#include <cstdint>

#include "gateway/text/ascii.h"

namespace fusee {
namespace {

// Takes what follows a backslash inside double quotes.
char take_escape(std::string_view& rest) {
  uint8_t code = 0;
  if (rest.size() >= 3 && rest[0] == 'x' &&
      std::from_chars(rest.data() + 1, rest.data() + 3, code, 16).ptr == rest.data() + 3) {
    rest.remove_prefix(3);
    return static_cast<char>(code);
  }
  const char letter = rest[0];
  rest.remove_prefix(1);
  const size_t control = std::string_view("nrtba").find(letter);
  return control == std::string_view::npos ? letter : "\n\r\t\b\a"[control];
}

bool take_quoted(std::string_view& rest, char quote, char*& out) {
  while (!rest.empty()) {
    char letter = rest[0];
    rest.remove_prefix(1);
    if (letter == quote) return rest.empty() || is_space(rest[0]);
    if (letter == '\\' && !rest.empty() && (quote == '"' || rest[0] == '\'')) {
      letter = take_escape(rest);
    }
    *out++ = letter;
  }
  return false;
}

bool take_word(std::string_view& rest, char*& out) {
  while (!rest.empty()) {
    const char letter = rest[0];
    rest.remove_prefix(1);
    if (letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n') break;
    if (letter == '"' || letter == '\'') return take_quoted(rest, letter, out);
    *out++ = letter;
  }
  return true;
}

}  // namespace

bool split_words(std::span<char> line, std::vector<std::string_view>& words) {
  std::string_view rest(line.data(), line.size());
  char* out = line.data();
  while (true) {
    while (!rest.empty() && is_space(rest[0])) rest.remove_prefix(1);
    if (rest.empty()) return true;
    const char* start = out;
    if (!take_word(rest, out)) return false;
    words.emplace_back(start, out - start);
  }
}

}  // namespace fusee
