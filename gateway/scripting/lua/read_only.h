#pragma once

struct lua_State;

// Lua 5.1 has no read-only tables. Scripts get empty stand-ins instead, whose metatables forward
// reads and refuse writes. The functions that bypass metatables must ask for the calls below.
namespace fusee {

// Replaces the table on top of the stack by the metatable of a stand-in for it.
void make_read_only_metatable(lua_State* lua);
// Replaces the table on top of the stack by a stand-in for it.
void make_read_only(lua_State* lua);

// If the argument is a stand-in, puts its table in its place. That must not reach the script.
void see_through_stand_in(lua_State* lua, int argument);
// Raises an error if the argument is a stand-in.
void refuse_stand_in(lua_State* lua, int argument);

}  // namespace fusee
