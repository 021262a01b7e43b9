// Lua's base and coroutine libraries, without what reaches outside a script or outlasts a stop.

#include <initializer_list>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/scripting/lua/read_only.h"

namespace fusee {
namespace {

int next_entry(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  lua_settop(lua, 2);
  see_through_stand_in(lua, 1);
  if (lua_next(lua, 1) != 0) return 2;
  lua_pushnil(lua);
  return 1;
}

int reading_guard(lua_State* lua) {
  see_through_stand_in(lua, 1);
  return call_guarded(lua);
}

int writing_guard(lua_State* lua) {
  refuse_stand_in(lua, 1);
  return call_guarded(lua);
}

// Lua's own count of the results can overflow.
int unpack_guard(lua_State* lua) {
  luaL_checktype(lua, 1, LUA_TTABLE);
  const int64_t first = luaL_optint(lua, 2, 1);
  const int64_t last = luaL_optint(lua, 3, static_cast<int>(lua_objlen(lua, 1)));
  if (last - first >= LUAI_MAXCSTACK) return luaL_error(lua, "too many results to unpack");
  return call_guarded(lua);
}

int collectgarbage_guard(lua_State* lua) {
  const std::string_view option = luaL_optstring(lua, 1, "collect");
  if (option == "stop" || option.starts_with("set")) LuaMachine::of(lua).taint();
  return call_guarded(lua);
}

// As in Redis, the error of a command comes out as a string.
int protected_call(lua_State* lua) {
  luaL_checkany(lua, 1);
  const bool succeeded = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0) == 0;
  if (!succeeded && lua_istable(lua, -1)) {
    lua_getfield(lua, -1, "err");
    lua_remove(lua, lua_isstring(lua, -1) != 0 ? -2 : -1);
  }
  lua_pushboolean(lua, static_cast<int>(succeeded));
  lua_insert(lua, 1);
  return lua_gettop(lua);
}

int call_upvalue(lua_State* lua) {
  lua_pushvalue(lua, lua_upvalueindex(1));
  lua_insert(lua, 1);
  lua_call(lua, lua_gettop(lua) - 1, 1);
  return 1;
}

// The handler of an error that the hook raised would run with the hook turned off.
int handle_unless_stopping(lua_State* lua) {
  // A handler runs before the stack unwinds, so a coroutine that has failed may still be current.
  LuaMachine::of(lua).switch_to(lua);
  return LuaMachine::of(lua).stopping() ? 1 : call_upvalue(lua);
}

int xpcall_guard(lua_State* lua) {
  if (lua_isfunction(lua, 2)) {
    lua_settop(lua, 2);
    lua_pushcclosure(lua, handle_unless_stopping, 1);
  }
  return call_guarded(lua);
}

// Some sources take the compiler quadratic time, so it gets them in pieces and can be stopped.
const char* read_piece(lua_State* lua, void* source, size_t* size) {
  constexpr size_t kPieceBytes = 256;
  LuaMachine::of(lua).poll();
  auto& rest = *static_cast<std::string_view*>(source);
  const std::string_view piece = rest.substr(0, kPieceBytes);
  rest.remove_prefix(*size = piece.size());
  return piece.data();
}

int load_results(lua_State* lua, int status) {
  if (status == 0) return 1;
  lua_pushnil(lua);
  lua_insert(lua, -2);
  return 2;
}

int load_string(lua_State* lua) {
  const std::string_view source = check_text(lua, 1);
  return load_results(lua, load_source(lua, source, luaL_optstring(lua, 2, source.data())));
}

int join_pieces(lua_State* lua) {
  luaL_Buffer source;
  luaL_buffinit(lua, &source);
  for (;; luaL_addvalue(&source)) {
    LuaMachine::of(lua).spend_instruction();
    lua_pushvalue(lua, 1);
    lua_call(lua, 0, 1);
    if (!lua_isnil(lua, -1) && lua_isstring(lua, -1) == 0) {
      return luaL_error(lua, "reader function must return a string");
    }
    if (text_at(lua, -1).empty()) break;
  }
  lua_pop(lua, 1);
  luaL_pushresult(&source);
  return 1;
}

int load_pieces(lua_State* lua) {
  const char* chunk_name = luaL_optstring(lua, 2, "=(load)");
  luaL_checktype(lua, 1, LUA_TFUNCTION);
  lua_pushcfunction(lua, join_pieces);
  lua_pushvalue(lua, 1);
  const int status = lua_pcall(lua, 1, 1, 0);
  return load_results(lua, status != 0 ? status : load_source(lua, text_at(lua, -1), chunk_name));
}

// Each coroutine counts its own instructions, so many short ones would never reach the hook.
class CoroutineTurn {
 public:
  CoroutineTurn(lua_State* caller, lua_State* callee) : caller_(caller) {
    LuaMachine& machine = LuaMachine::of(caller);
    machine.poll();
    if (callee != nullptr) machine.switch_to(callee);
  }
  CoroutineTurn(const CoroutineTurn&) = delete;
  CoroutineTurn& operator=(const CoroutineTurn&) = delete;
  ~CoroutineTurn() { LuaMachine::of(caller_).switch_to(caller_); }

 private:
  lua_State* caller_;
};

int resume_guard(lua_State* lua) {
  const CoroutineTurn turn(lua, lua_tothread(lua, 1));
  return call_guarded(lua);
}

int wrapped_guard(lua_State* lua) {
  const CoroutineTurn turn(lua, lua_tothread(lua, lua_upvalueindex(1)));
  return call_guarded(lua);
}

int wrap_guard(lua_State* lua) {
  call_guarded(lua);
  lua_getupvalue(lua, -1, 1);
  lua_insert(lua, -2);
  lua_pushcclosure(lua, wrapped_guard, 2);
  return 1;
}

}  // namespace

int load_source(lua_State* lua, std::string_view source, const char* chunk_name) {
  // The compiler does not keep the name from being collected.
  lua_pushstring(lua, chunk_name);
  // Lua tells bytecode by its first byte. A space before it makes it a syntax error.
  if (source.starts_with(LUA_SIGNATURE[0])) source = " \033";
  const int status = lua_load(lua, read_piece, &source, chunk_name);
  lua_remove(lua, -2);
  return status;
}

void push_base_library(lua_State* lua) {
  lua_pushcfunction(lua, luaopen_base);
  lua_call(lua, 0, 0);
  lua_newtable(lua);
  for (const char* name :
       {"_VERSION", "assert", "collectgarbage", "error", "gcinfo", "getmetatable", "ipairs",
        "pairs", "rawequal", "rawget", "rawset", "select", "setmetatable", "tonumber", "tostring",
        "type", "unpack", "xpcall"}) {
    lua_getglobal(lua, name);
    lua_setfield(lua, -2, name);
  }
  guard_function(lua, "collectgarbage", collectgarbage_guard);
  guard_function(lua, "rawget", reading_guard);
  guard_function(lua, "rawset", writing_guard);
  guard_function(lua, "setmetatable", writing_guard);
  guard_function(lua, "unpack", unpack_guard);
  guard_function(lua, "xpcall", xpcall_guard);
  set_function(lua, "load", load_pieces);
  set_function(lua, "loadstring", load_string);
  set_function(lua, "next", next_entry);
  set_function(lua, "pcall", protected_call);
  // pairs() hands out its upvalue.
  lua_getfield(lua, -1, "pairs");
  lua_getfield(lua, -2, "next");
  lua_setupvalue(lua, -2, 1);
  lua_pop(lua, 1);
}

void push_coroutine_library(lua_State* lua) {
  lua_getglobal(lua, LUA_COLIBNAME);
  guard_function(lua, "resume", resume_guard);
  guard_function(lua, "wrap", wrap_guard);
}

}  // namespace fusee
