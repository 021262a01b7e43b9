#include "gateway/scripting/lua/read_only.h"

#include "gateway/scripting/lua/api.h"

namespace fusee {
namespace {

constexpr const char* kReadOnlyTable = "Attempt to modify a readonly table";

// A key that no script can make.
void push_stand_in_mark(lua_State* lua) {
  static char mark = 0;
  lua_pushlightuserdata(lua, &mark);
}

int refuse_assignment(lua_State* lua) {
  return luaL_error(lua, "%s", kReadOnlyTable);
}

// Pushes nothing unless the value is a stand-in.
bool push_table_behind(lua_State* lua, int argument) {
  if (!lua_istable(lua, argument) || lua_getmetatable(lua, argument) == 0) return false;
  push_stand_in_mark(lua);
  lua_rawget(lua, -2);
  lua_remove(lua, -2);
  if (lua_istable(lua, -1)) return true;
  lua_pop(lua, 1);
  return false;
}

}  // namespace

void make_read_only_metatable(lua_State* lua) {
  lua_createtable(lua, 0, 4);
  push_stand_in_mark(lua);
  lua_pushvalue(lua, -3);
  lua_rawset(lua, -3);
  lua_insert(lua, -2);
  lua_setfield(lua, -2, "__index");
  set_function(lua, "__newindex", refuse_assignment);
  lua_pushboolean(lua, 0);
  lua_setfield(lua, -2, "__metatable");
}

void make_read_only(lua_State* lua) {
  make_read_only_metatable(lua);
  lua_newtable(lua);
  lua_insert(lua, -2);
  lua_setmetatable(lua, -2);
}

void see_through_stand_in(lua_State* lua, int argument) {
  if (push_table_behind(lua, argument)) lua_replace(lua, argument);
}

void refuse_stand_in(lua_State* lua, int argument) {
  if (!push_table_behind(lua, argument)) return;
  lua_pushstring(lua, kReadOnlyTable);
  lua_error(lua);
}

}  // namespace fusee
