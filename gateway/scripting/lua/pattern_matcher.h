#pragma once

#include <array>
#include <cstddef>
#include <string_view>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/machine.h"

namespace fusee {

// Lua 5.1's patterns. Lua's own matcher can neither be interrupted nor bound its recursion.
class PatternMatcher {
 public:
  static constexpr size_t kNoMatch = std::string_view::npos;

  PatternMatcher(lua_State* lua, std::string_view subject, std::string_view pattern)
      : lua_(lua),
        machine_(LuaMachine::of(lua)),
        subject_(subject),
        pattern_(up_to_zero(pattern)) {}

  // Drops a leading '^' from the pattern, and tells if there was one.
  bool take_anchor();
  // The end of the match that begins at `start`, or kNoMatch.
  size_t match_at(size_t start);

  // These are about the last match, which is `whole`. It stands in for capture 0 if there is none.
  [[nodiscard]] int capture_count() const { return count_; }
  void push_capture(int index, std::string_view whole) const;
  int push_captures(std::string_view whole) const;

 private:
  struct Capture {
    enum class Kind : uint8_t { open, closed, position } kind;
    size_t start;
    size_t size;
  };

  // In all of these, `at` is an offset in the subject and `item` one in the pattern.
  size_t descend(size_t at, size_t item);
  size_t match(size_t at, size_t item);
  size_t open_capture(size_t at, size_t item);
  size_t close_capture(size_t at, size_t item);
  size_t match_longest(size_t at, size_t item, size_t item_end);
  size_t match_shortest(size_t at, size_t item, size_t item_end);
  // %b, %f and %1 to %9. Moves `item` on.
  size_t match_special(size_t at, size_t& item);
  size_t match_balanced(size_t at, char opening, char closing);
  size_t match_again(size_t at, int capture);

  [[nodiscard]] char symbol(size_t item) const {
    return item < pattern_.size() ? pattern_[item] : '\0';
  }
  [[nodiscard]] size_t end_of_class(size_t item) const;
  [[nodiscard]] bool accepts(size_t at, size_t item, size_t item_end) const;

  lua_State* lua_;
  LuaMachine& machine_;
  std::string_view subject_;
  std::string_view pattern_;
  int depth_ = 0;
  int count_ = 0;
  std::array<Capture, LUA_MAXCAPTURES> captures_;
};

}  // namespace fusee
