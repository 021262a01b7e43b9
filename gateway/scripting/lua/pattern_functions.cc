#include <algorithm>
#include <cstring>

#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/pattern_matcher.h"

namespace fusee {
namespace {

constexpr size_t kUnmatched = PatternMatcher::kNoMatch;

int push_no_match(lua_State* lua) {
  lua_pushnil(lua);
  return 1;
}

int push_match_range(lua_State* lua, size_t start, size_t end) {
  lua_pushinteger(lua, static_cast<lua_Integer>(start + 1));
  lua_pushinteger(lua, static_cast<lua_Integer>(end));
  return 2;
}

size_t search_start(lua_State* lua, std::string_view subject) {
  const lua_Integer position = luaL_optinteger(lua, 3, 1);
  const lua_Integer size = std::ssize(subject);
  return std::clamp<lua_Integer>(position < 0 ? position + size : position - 1, 0, size);
}

// memmem takes linear time, which string_view::find does not.
int find_plain(lua_State* lua, std::string_view subject, std::string_view text, size_t from) {
  const void* found =
      memmem(subject.data() + from, subject.size() - from, text.data(), text.size());
  if (found == nullptr) return push_no_match(lua);
  const size_t start = static_cast<const char*>(found) - subject.data();
  return push_match_range(lua, start, start + text.size());
}

template <bool GivesRange>
int search_pattern(lua_State* lua) {
  const std::string_view subject = check_text(lua, 1);
  const std::string_view pattern = check_text(lua, 2);
  size_t start = search_start(lua, subject);
  if (GivesRange &&
      (lua_toboolean(lua, 4) != 0 || std::strpbrk(pattern.data(), "^$*+?.([%-") == nullptr)) {
    return find_plain(lua, subject, pattern, start);
  }
  PatternMatcher matcher(lua, subject, pattern);
  for (const size_t last = matcher.take_anchor() ? start : subject.size(); start <= last; ++start) {
    const size_t end = matcher.match_at(start);
    if (end == kUnmatched) continue;
    const int range = GivesRange ? push_match_range(lua, start, end) : 0;
    if (GivesRange && matcher.capture_count() == 0) return range;
    return range + matcher.push_captures(subject.substr(start, end - start));
  }
  return push_no_match(lua);
}

// The upvalues are the subject, the pattern and the offset to go on from.
int next_match(lua_State* lua) {
  const std::string_view subject = text_at(lua, lua_upvalueindex(1));
  PatternMatcher matcher(lua, subject, text_at(lua, lua_upvalueindex(2)));
  for (size_t start = lua_tointeger(lua, lua_upvalueindex(3)); start <= subject.size(); ++start) {
    const size_t end = matcher.match_at(start);
    if (end == kUnmatched) continue;
    lua_pushinteger(lua, static_cast<lua_Integer>(std::max(end, start + 1)));
    lua_replace(lua, lua_upvalueindex(3));
    return matcher.push_captures(subject.substr(start, end - start));
  }
  return 0;
}

int each_match(lua_State* lua) {
  check_text(lua, 1);
  check_text(lua, 2);
  lua_settop(lua, 2);
  lua_pushinteger(lua, 0);
  lua_pushcclosure(lua, next_match, 3);
  return 1;
}

void add_expanded(lua_State* lua, luaL_Buffer& out, const PatternMatcher& matcher,
                  std::string_view whole) {
  const std::string_view format = text_at(lua, 3);
  for (size_t at = 0; at < format.size(); ++at) {
    LuaMachine::of(lua).spend(1);
    const bool escaped = format[at] == '%';
    if (escaped) ++at;
    const char letter = at < format.size() ? format[at] : '\0';
    if (!escaped || letter < '0' || letter > '9') {
      luaL_addlstring(&out, &letter, 1);
    } else if (letter == '0') {
      luaL_addlstring(&out, whole.data(), whole.size());
    } else {
      matcher.push_capture(letter - '1', whole);
      luaL_addvalue(&out);
    }
  }
}

void add_replacement(lua_State* lua, luaL_Buffer& out, const PatternMatcher& matcher,
                     std::string_view whole) {
  if (lua_isstring(lua, 3) != 0) return add_expanded(lua, out, matcher, whole);
  LuaMachine::of(lua).spend_instruction();
  if (lua_istable(lua, 3)) {
    matcher.push_capture(0, whole);
    lua_gettable(lua, 3);
  } else {
    lua_pushvalue(lua, 3);
    lua_call(lua, matcher.push_captures(whole), 1);
  }
  if (lua_toboolean(lua, -1) == 0) {
    lua_pop(lua, 1);
    push_text(lua, whole);
  } else if (lua_isstring(lua, -1) == 0) {
    luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
  }
  luaL_addvalue(&out);
}

int substitute(lua_State* lua) {
  const std::string_view subject = check_text(lua, 1);
  PatternMatcher matcher(lua, subject, check_text(lua, 2));
  const lua_Integer most = luaL_optinteger(lua, 4, std::ssize(subject) + 1);
  luaL_argcheck(lua, lua_isstring(lua, 3) || lua_istable(lua, 3) || lua_isfunction(lua, 3), 3,
                "string/function/table expected");
  const size_t last = matcher.take_anchor() ? 0 : subject.size();
  luaL_Buffer out;
  luaL_buffinit(lua, &out);
  lua_Integer replaced = 0;
  size_t copied = 0;
  for (size_t start = 0; start <= last && replaced < most; start = std::max(start + 1, copied)) {
    const size_t end = matcher.match_at(start);
    if (end == kUnmatched) continue;
    luaL_addlstring(&out, subject.data() + copied, start - copied);
    add_replacement(lua, out, matcher, subject.substr(start, end - start));
    copied = end;
    ++replaced;
  }
  luaL_addlstring(&out, subject.data() + copied, subject.size() - copied);
  luaL_pushresult(&out);
  lua_pushinteger(lua, replaced);
  return 2;
}

}  // namespace

void set_pattern_functions(lua_State* lua) {
  set_function(lua, "find", search_pattern<true>);
  set_function(lua, "match", search_pattern<false>);
  set_function(lua, "gmatch", each_match);
  set_function(lua, "gfind", each_match);
  set_function(lua, "gsub", substitute);
}

}  // namespace fusee
