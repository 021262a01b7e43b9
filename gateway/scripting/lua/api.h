#pragma once

#include <cstdint>
#include <lua.hpp>
#include <string_view>

// Lua's C API. The library is the one compiled as C++, so a Lua error runs destructors.
namespace fusee {

inline void push_text(lua_State* lua, std::string_view text) {
  lua_pushlstring(lua, text.empty() ? "" : text.data(), text.size());
}

// A number is turned into a string in place. Any other type is empty.
inline std::string_view text_at(lua_State* lua, int index) {
  size_t size = 0;
  const char* data = lua_tolstring(lua, index, &size);
  return {data != nullptr ? data : "", size};
}

inline std::string_view check_text(lua_State* lua, int index) {
  size_t size = 0;
  const char* data = luaL_checklstring(lua, index, &size);
  return {data, size};
}

// Where Redis or Lua reads a C string.
inline std::string_view up_to_zero(std::string_view text) {
  return text.substr(0, text.find('\0'));
}

// Pushes the field, without asking metamethods, and returns its type.
inline int push_raw_field(lua_State* lua, int table, std::string_view name) {
  push_text(lua, name);
  lua_rawget(lua, table < 0 && table > LUA_REGISTRYINDEX ? table - 1 : table);
  return lua_type(lua, -1);
}

// These three change the table on top of the stack.
inline void set_function(lua_State* lua, const char* name, lua_CFunction function) {
  lua_pushcfunction(lua, function);
  lua_setfield(lua, -2, name);
}

inline void set_text(lua_State* lua, const char* name, std::string_view text) {
  push_text(lua, text);
  lua_setfield(lua, -2, name);
}

// Puts `guard` in the place of a C function that has at most one upvalue. The guard goes on with
// call_guarded(), in its own frame, so that error messages name the function and the line as usual.
inline void guard_function(lua_State* lua, const char* name, lua_CFunction guard) {
  lua_getfield(lua, -1, name);
  if (lua_getupvalue(lua, -1, 1) == nullptr) lua_pushnil(lua);
  lua_insert(lua, -2);
  lua_pushcclosure(lua, guard, 2);
  lua_setfield(lua, -2, name);
}

inline int call_guarded(lua_State* lua) {
  return lua_tocfunction(lua, lua_upvalueindex(2))(lua);
}

// Truncates. What is out of range gives the lowest integer, as in Redis on x86-64.
inline int64_t truncated(lua_Number number) {
  return number >= -0x1p63 && number < 0x1p63 ? static_cast<int64_t>(number) : INT64_MIN;
}

}  // namespace fusee
