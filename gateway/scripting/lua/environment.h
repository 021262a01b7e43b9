#pragma once

#include "gateway/scripting/lua/redis_library.h"

namespace fusee {

// Gives a new state its read-only globals.
void build_environments(lua_State* lua);

// Makes the globals those of `role`. Code sees the globals of the moment, not of its compilation.
void enter_environment(lua_State* lua, LuaRole role);

// Pushes the writable table behind the globals of `role`.
void push_environment(lua_State* lua, LuaRole role);

}  // namespace fusee
