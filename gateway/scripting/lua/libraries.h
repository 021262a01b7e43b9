#pragma once

#include <string_view>

struct lua_State;

namespace fusee {

// Each of these pushes a table.
void push_base_library(lua_State* lua);
void push_coroutine_library(lua_State* lua);  // after the base library
void push_string_library(lua_State* lua);
void push_table_library(lua_State* lua);
void push_math_library(lua_State* lua);
void push_bit_library(lua_State* lua);
void push_json_library(lua_State* lua);
void push_msgpack_library(lua_State* lua);
void push_struct_library(lua_State* lua);

// Adds find, match, gmatch and gsub to the table on top of the stack.
void set_pattern_functions(lua_State* lua);

// Like luaL_loadbuffer, but it takes no bytecode.
int load_source(lua_State* lua, std::string_view source, const char* chunk_name);

}  // namespace fusee
