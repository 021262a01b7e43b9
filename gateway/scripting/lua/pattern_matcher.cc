#include "gateway/scripting/lua/pattern_matcher.h"

#include <algorithm>
#include <cctype>

#include "gateway/text/ascii.h"

namespace fusee {
namespace {

constexpr int kMaxPatternDepth = 2000;

// The class that "%" and `name` stand for.
bool in_named_class(char letter, char name) {
  const int code = static_cast<unsigned char>(letter);
  const auto answer = [name](int is_member) { return (is_member != 0) == (name >= 'a'); };
  // clang-format off
  switch (to_lower(name)) {
    case 'a': return answer(std::isalpha(code));
    case 'c': return answer(std::iscntrl(code));
    case 'd': return answer(std::isdigit(code));
    case 'l': return answer(std::islower(code));
    case 'p': return answer(std::ispunct(code));
    case 's': return answer(std::isspace(code));
    case 'u': return answer(std::isupper(code));
    case 'w': return answer(std::isalnum(code));
    case 'x': return answer(std::isxdigit(code));
    case 'z': return answer(static_cast<int>(code == 0));
    default: return letter == name;
  }
  // clang-format on
}

// `set` includes its brackets.
bool in_bracket_set(char letter, std::string_view set) {
  const auto code = [](char byte) { return static_cast<unsigned char>(byte); };
  const bool negated = set[1] == '^';
  for (size_t at = negated ? 2 : 1; at + 1 < set.size(); ++at) {
    bool found = set[at] == letter;
    if (set[at] == '%') {
      found = in_named_class(letter, set[++at]);
    } else if (set[at + 1] == '-' && at + 3 < set.size()) {
      found = code(set[at]) <= code(letter) && code(letter) <= code(set[at + 2]);
      at += 2;
    }
    if (found) return !negated;
  }
  return negated;
}

bool names_special_item(char name) {
  return name == 'b' || name == 'f' || (name >= '0' && name <= '9');
}

}  // namespace

bool PatternMatcher::take_anchor() {
  if (!pattern_.starts_with('^')) return false;
  pattern_.remove_prefix(1);
  return true;
}

size_t PatternMatcher::match_at(size_t start) {
  count_ = 0;
  return descend(start, 0);
}

size_t PatternMatcher::descend(size_t at, size_t item) {
  if (++depth_ > kMaxPatternDepth) luaL_error(lua_, "pattern too complex");
  machine_.spend(1);
  const size_t end = match(at, item);
  --depth_;
  return end;
}

size_t PatternMatcher::match(size_t at, size_t item) {
  while (at != kNoMatch && item < pattern_.size()) {
    const char first = pattern_[item];
    if (first == '(') return open_capture(at, item + 1);
    if (first == ')') return close_capture(at, item + 1);
    if (first == '$' && item + 1 == pattern_.size()) return at == subject_.size() ? at : kNoMatch;
    if (first == '%' && names_special_item(symbol(item + 1))) {
      at = match_special(at, item);
      continue;
    }
    const size_t item_end = end_of_class(item);
    const char repeat = symbol(item_end);
    if (repeat == '*') return match_longest(at, item, item_end);
    if (repeat == '-') return match_shortest(at, item, item_end);
    const bool accepted = accepts(at, item, item_end);
    if (repeat == '+') return accepted ? match_longest(at + 1, item, item_end) : kNoMatch;
    if (repeat == '?') {
      const size_t end = accepted ? descend(at + 1, item_end + 1) : kNoMatch;
      if (end != kNoMatch) return end;
      item = item_end + 1;
    } else {
      at = accepted ? at + 1 : kNoMatch;
      item = item_end;
    }
  }
  return at;
}

size_t PatternMatcher::open_capture(size_t at, size_t item) {
  if (count_ == LUA_MAXCAPTURES) luaL_error(lua_, "too many captures");
  const bool is_position = symbol(item) == ')';
  captures_.at(count_++) = {is_position ? Capture::Kind::position : Capture::Kind::open, at, 0};
  const size_t end = descend(at, is_position ? item + 1 : item);
  if (end == kNoMatch) --count_;
  return end;
}

size_t PatternMatcher::close_capture(size_t at, size_t item) {
  int index = count_ - 1;
  while (index >= 0 && captures_[index].kind != Capture::Kind::open) --index;
  if (index < 0) luaL_error(lua_, "invalid pattern capture");
  Capture& capture = captures_.at(index);
  capture = {Capture::Kind::closed, capture.start, at - capture.start};
  const size_t end = descend(at, item);
  if (end == kNoMatch) capture.kind = Capture::Kind::open;
  return end;
}

size_t PatternMatcher::match_longest(size_t at, size_t item, size_t item_end) {
  size_t last = at;
  while (accepts(last, item, item_end)) ++last;
  for (;; --last) {
    const size_t end = descend(last, item_end + 1);
    if (end != kNoMatch || last == at) return end;
  }
}

size_t PatternMatcher::match_shortest(size_t at, size_t item, size_t item_end) {
  for (;; ++at) {
    const size_t end = descend(at, item_end + 1);
    if (end != kNoMatch || !accepts(at, item, item_end)) return end;
  }
}

size_t PatternMatcher::match_special(size_t at, size_t& item) {
  const char name = pattern_[item + 1];
  const size_t start = item += 2;
  if (name == 'b') {
    if ((item += 2) > pattern_.size()) luaL_error(lua_, "unbalanced pattern");
    return match_balanced(at, pattern_[start], pattern_[start + 1]);
  }
  if (name != 'f') return match_again(at, name - '1');
  if (symbol(start) != '[') luaL_error(lua_, "missing '[' after '%%f' in pattern");
  item = end_of_class(start);
  const std::string_view set = pattern_.substr(start, item - start);
  machine_.spend(set.size());
  const char before = at == 0 ? '\0' : subject_[at - 1];
  const char after = at == subject_.size() ? '\0' : subject_[at];
  return !in_bracket_set(before, set) && in_bracket_set(after, set) ? at : kNoMatch;
}

size_t PatternMatcher::match_balanced(size_t at, char opening, char closing) {
  if (at == subject_.size() || subject_[at] != opening) return kNoMatch;
  for (size_t open = 1; ++at < subject_.size();) {
    machine_.spend(1);
    if (subject_[at] == closing) {
      if (--open == 0) return at + 1;
    } else if (subject_[at] == opening) {
      ++open;
    }
  }
  return kNoMatch;
}

size_t PatternMatcher::match_again(size_t at, int capture) {
  if (capture < 0 || capture >= count_ || captures_[capture].kind == Capture::Kind::open) {
    luaL_error(lua_, "invalid capture index");
  }
  const auto [kind, start, size] = captures_.at(capture);
  machine_.spend(1 + size / 16);
  const bool repeats = subject_.substr(at).starts_with(subject_.substr(start, size));
  return kind == Capture::Kind::closed && repeats ? at + size : kNoMatch;
}

size_t PatternMatcher::end_of_class(size_t item) const {
  if (pattern_[item] == '%') {
    if (item + 1 == pattern_.size()) luaL_error(lua_, "malformed pattern (ends with '%%')");
    return item + 2;
  }
  if (pattern_[item] != '[') return item + 1;
  // The first member may be a ']'.
  size_t at = item + (symbol(item + 1) == '^' ? 2 : 1);
  do {
    if (at >= pattern_.size()) luaL_error(lua_, "malformed pattern (missing ']')");
    at += pattern_[at] == '%' ? 2 : 1;
  } while (symbol(at) != ']');
  return at + 1;
}

bool PatternMatcher::accepts(size_t at, size_t item, size_t item_end) const {
  machine_.spend(item_end - item);
  if (at >= subject_.size()) return false;
  const char first = pattern_[item];
  if (first == '%') return in_named_class(subject_[at], pattern_[item + 1]);
  if (first == '[') return in_bracket_set(subject_[at], pattern_.substr(item, item_end - item));
  return first == '.' || first == subject_[at];
}

void PatternMatcher::push_capture(int index, std::string_view whole) const {
  if (index >= count_) {
    if (index != 0) luaL_error(lua_, "invalid capture index");
    return push_text(lua_, whole);
  }
  const auto [kind, start, size] = captures_.at(index);
  if (kind == Capture::Kind::open) luaL_error(lua_, "unfinished capture");
  if (kind == Capture::Kind::closed) return push_text(lua_, subject_.substr(start, size));
  lua_pushinteger(lua_, static_cast<lua_Integer>(start + 1));
}

int PatternMatcher::push_captures(std::string_view whole) const {
  const int values = std::max(count_, 1);
  luaL_checkstack(lua_, values, "too many captures");
  for (int index = 0; index < values; ++index) push_capture(index, whole);
  return values;
}

}  // namespace fusee
