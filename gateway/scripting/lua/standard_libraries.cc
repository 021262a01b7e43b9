// The string, table, math and bit libraries, with a bound on every loop that the hook cannot reach.

#include <algorithm>
#include <cmath>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/scripting/lua/read_only.h"

extern "C" {
#include <lua-bitop.h>
}

namespace fusee {
namespace {

void push_opened(lua_State* lua, lua_CFunction open, const char* name) {
  lua_pushcfunction(lua, open);
  lua_pushstring(lua, name);
  lua_call(lua, 1, 1);
}

int repeat_text(lua_State* lua) {
  const std::string_view piece = check_text(lua, 1);
  const size_t bytes = piece.size() * std::max(0, luaL_checkint(lua, 2));
  LuaMachine::of(lua).require_room(2 * bytes);
  char* text = static_cast<char*>(lua_newuserdata(lua, bytes));
  for (size_t done = piece.copy(text, bytes); done < bytes; done *= 2) {
    std::copy_n(text, std::min(done, bytes - done), text + done);
  }
  lua_pushlstring(lua, text, bytes);
  return 1;
}

// A position far below 1, or a length that is mostly holes, would shift billions of nils.
void check_shift(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  const int64_t shifted = static_cast<int64_t>(lua_objlen(lua, 1)) - luaL_checkint(lua, 2);
  const auto most_elements = static_cast<int64_t>(LuaMachine::of(lua).used_bytes() / 8);
  luaL_argcheck(lua, shifted <= most_elements, 2, "position out of bounds");
}

int insert_guard(lua_State* lua) {
  refuse_stand_in(lua, 1);
  if (lua_gettop(lua) == 3) check_shift(lua);
  return call_guarded(lua);
}

int remove_guard(lua_State* lua) {
  if (luaL_optint(lua, 2, 0) >= 1) check_shift(lua);
  return call_guarded(lua);
}

int call_after_polling(lua_State* lua) {
  LuaMachine::of(lua).spend_instruction();
  lua_pushvalue(lua, lua_upvalueindex(1));
  lua_insert(lua, 1);
  lua_call(lua, lua_gettop(lua) - 1, 1);
  return 1;
}

// A callback that is a C function runs no instruction.
int callback_guard(lua_State* lua) {
  if (lua_iscfunction(lua, 2) != 0) {
    lua_settop(lua, 2);
    lua_pushcclosure(lua, call_after_polling, 1);
  }
  return call_guarded(lua);
}

int less_after_polling(lua_State* lua) {
  LuaMachine::of(lua).spend_instruction();
  lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
  return 1;
}

int sort_guard(lua_State* lua) {
  if (lua_gettop(lua) == 0 || !lua_isnoneornil(lua, 2)) return callback_guard(lua);
  lua_settop(lua, 1);
  lua_pushcfunction(lua, less_after_polling);
  return call_guarded(lua);
}

// POSIX's lrand48, so that a seed gives the numbers that it gives in Redis.
int random_number(lua_State* lua) {
  uint64_t& state = LuaMachine::of(lua).state().random;
  state = (state * 0x5deece66d + 0xb) % (uint64_t{1} << 48);
  const double fraction = static_cast<double>((state >> 17) % INT32_MAX) / INT32_MAX;
  const int arguments = lua_gettop(lua);
  if (arguments > 2) return luaL_error(lua, "wrong number of arguments");
  if (arguments == 0) {
    lua_pushnumber(lua, fraction);
    return 1;
  }
  const double lowest = arguments == 2 ? luaL_checkint(lua, 1) : 1;
  const double highest = luaL_checkint(lua, arguments);
  luaL_argcheck(lua, lowest <= highest, arguments, "interval is empty");
  lua_pushnumber(lua, std::floor(fraction * (highest - lowest + 1)) + lowest);
  return 1;
}

int seed_random(lua_State* lua) {
  const auto seed = static_cast<uint32_t>(luaL_checkint(lua, 1));
  LuaMachine::of(lua).state().random = uint64_t{seed} << 16 | 0x330e;
  return 0;
}

// The library negates the width, and writes out of bounds if that overflows.
int tohex_guard(lua_State* lua) {
  if (lua_isnumber(lua, 2) != 0) {
    const lua_Number width = lua_tonumber(lua, 2);
    lua_pushnumber(lua, std::isnan(width) ? 0 : std::clamp(width, -8.0, 8.0));
    lua_replace(lua, 2);
  }
  return call_guarded(lua);
}

}  // namespace

void push_string_library(lua_State* lua) {
  push_opened(lua, luaopen_string, LUA_STRLIBNAME);
  set_function(lua, "rep", repeat_text);
  set_pattern_functions(lua);
}

void push_table_library(lua_State* lua) {
  push_opened(lua, luaopen_table, LUA_TABLIBNAME);
  guard_function(lua, "foreach", callback_guard);
  guard_function(lua, "foreachi", callback_guard);
  guard_function(lua, "insert", insert_guard);
  guard_function(lua, "remove", remove_guard);
  guard_function(lua, "sort", sort_guard);
}

void push_math_library(lua_State* lua) {
  push_opened(lua, luaopen_math, LUA_MATHLIBNAME);
  set_function(lua, "random", random_number);
  set_function(lua, "randomseed", seed_random);
}

void push_bit_library(lua_State* lua) {
  push_opened(lua, luaopen_bit, "bit");
  guard_function(lua, "tohex", tohex_guard);
}

}  // namespace fusee
