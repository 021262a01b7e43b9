#include "gateway/scripting/lua/environment.h"

#include <array>
#include <utility>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/read_only.h"
#include "gateway/scripting/lua/registration.h"

namespace fusee {
namespace {

// Where the registry has the metatable that the globals take on for a role.
int environment_slot(LuaRole role) {
  return 1 + static_cast<int>(role);
}

int refuse_unknown_global(lua_State* lua) {
  if (lua_isstring(lua, 2) == 0) {
    return luaL_error(lua, "Second argument to luaProtectedTableError must be a string or number");
  }
  return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                    lua_tostring(lua, 2));
}

void refuse_unknown_names(lua_State* lua) {
  lua_createtable(lua, 0, 1);
  set_function(lua, "__index", refuse_unknown_global);
  lua_setmetatable(lua, -2);
}

// Strings reach their library through a metatable that they all share.
void protect_string_metatable(lua_State* lua, int globals) {
  lua_pushliteral(lua, "");
  lua_getmetatable(lua, -1);
  lua_newtable(lua);
  lua_getfield(lua, globals, "string");
  lua_setfield(lua, -2, "__index");
  make_read_only(lua);
  lua_setfield(lua, -2, "__metatable");
  lua_pop(lua, 2);
}

void push_common_globals(lua_State* lua) {
  static constexpr auto kLibraries = std::to_array<std::pair<const char*, void (*)(lua_State*)>>({
      {"coroutine", push_coroutine_library},
      {"string", push_string_library},
      {"table", push_table_library},
      {"math", push_math_library},
      {"bit", push_bit_library},
      {"cjson", push_json_library},
      {"cmsgpack", push_msgpack_library},
      {"struct", push_struct_library},
  });
  push_base_library(lua);
  for (const auto& [name, push_library] : kLibraries) {
    push_library(lua);
    make_read_only(lua);
    lua_setfield(lua, -2, name);
  }
  protect_string_metatable(lua, lua_gettop(lua));
}

void push_copy_of(lua_State* lua, int table) {
  lua_newtable(lua);
  for (lua_pushnil(lua); lua_next(lua, table) != 0; lua_rawset(lua, -4)) {
    lua_pushvalue(lua, -2);
    lua_insert(lua, -2);
  }
}

}  // namespace

void build_environments(lua_State* lua) {
  push_common_globals(lua);
  const int common = lua_gettop(lua);
  // The libraries have put themselves in the old globals, which no script ever sees.
  lua_newtable(lua);
  lua_replace(lua, LUA_GLOBALSINDEX);
  lua_pushvalue(lua, LUA_GLOBALSINDEX);
  lua_setfield(lua, common, "_G");

  for (const LuaRole role : {LuaRole::script, LuaRole::function, LuaRole::library}) {
    role == LuaRole::library ? lua_newtable(lua) : push_copy_of(lua, common);
    push_redis_library(lua, role);
    if (role == LuaRole::library) {
      set_function(lua, "register_function", register_function);
      refuse_unknown_names(lua);
    }
    make_read_only(lua);
    lua_setfield(lua, -2, "redis");
    refuse_unknown_names(lua);
    make_read_only_metatable(lua);
    lua_rawseti(lua, LUA_REGISTRYINDEX, environment_slot(role));
  }
  lua_pop(lua, 1);
}

void enter_environment(lua_State* lua, LuaRole role) {
  lua_rawgeti(lua, LUA_REGISTRYINDEX, environment_slot(role));
  lua_setmetatable(lua, LUA_GLOBALSINDEX);
}

void push_environment(lua_State* lua, LuaRole role) {
  lua_rawgeti(lua, LUA_REGISTRYINDEX, environment_slot(role));
  push_raw_field(lua, -1, "__index");
  lua_remove(lua, -2);
}

}  // namespace fusee
