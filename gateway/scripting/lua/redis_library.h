#pragma once

#include <cstdint>

struct lua_State;

namespace fusee {

// What a piece of Lua is run as. Each has globals of its own.
enum class LuaRole : uint8_t { script, function, library };

// Pushes the table `redis`. A library's lacks register_function.
void push_redis_library(lua_State* lua, LuaRole role);

// Raises {err = "ERR " .. message}.
int raise_redis_error(lua_State* lua, const char* message);

}  // namespace fusee
