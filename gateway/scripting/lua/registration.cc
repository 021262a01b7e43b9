#include "gateway/scripting/lua/registration.h"

#include <algorithm>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/scripting/lua/redis_library.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

void require_that(lua_State* lua, bool holds, const char* message) {
  if (!holds) raise_redis_error(lua, message);
}

// The table on top of the stack.
uint32_t read_flags(lua_State* lua) {
  uint32_t flags = 0;
  for (int index = 1;; ++index) {
    lua_rawgeti(lua, -1, index);
    const bool ended = lua_isnil(lua, -1);
    const auto flag = script_flag_named(lower_case(text_at(lua, -1)));
    lua_pop(lua, 1);
    if (ended) return flags;
    require_that(lua, flag.has_value(), "unknown flag given");
    flags |= flag.value_or(0);
  }
}

// Leaves the name and the callback as arguments 1 and 2.
void read_named_arguments(lua_State* lua, FunctionInfo& function) {
  require_that(lua, lua_istable(lua, 1),
               "calling redis.register_function with a single argument is only applicable to Lua "
               "table (representing named arguments).");
  lua_settop(lua, 3);
  for (lua_pushnil(lua); lua_next(lua, 1) != 0; lua_settop(lua, 4)) {
    require_that(lua, lua_isstring(lua, 4) != 0,
                 "named argument key given to redis.register_function is not a string");
    const std::string_view key = text_at(lua, 4);
    if (is_keyword(key, "function_name")) {
      require_that(lua, lua_isstring(lua, 5) != 0,
                   "function_name argument given to redis.register_function must be a string");
      lua_replace(lua, 2);
    } else if (is_keyword(key, "callback")) {
      require_that(lua, lua_isfunction(lua, 5),
                   "callback argument given to redis.register_function must be a function");
      lua_replace(lua, 3);
    } else if (is_keyword(key, "description")) {
      require_that(lua, lua_isstring(lua, 5) != 0,
                   "description argument given to redis.register_function must be a string");
      function.description = text_at(lua, 5);
    } else {
      require_that(lua, is_keyword(key, "flags"),
                   "unknown argument given to redis.register_function");
      require_that(lua, lua_istable(lua, 5),
                   "flags argument to redis.register_function must be a table representing "
                   "function flags");
      function.flags = read_flags(lua);
    }
  }
  lua_remove(lua, 1);
  require_that(lua, !lua_isnil(lua, 1),
               "redis.register_function must get a function name argument");
  require_that(lua, !lua_isnil(lua, 2), "redis.register_function must get a callback argument");
}

}  // namespace

int register_function(lua_State* lua) {
  LuaMachine& machine = LuaMachine::of(lua);
  Registration* registration = machine.state().registration;
  require_that(lua, registration != nullptr,
               "redis.register_function can only be called on FUNCTION LOAD command");
  require_that(lua, lua_gettop(lua) == 1 || lua_gettop(lua) == 2,
               "wrong number of arguments to redis.register_function");
  FunctionInfo function;
  if (lua_gettop(lua) == 1) read_named_arguments(lua, function);
  require_that(lua, lua_isstring(lua, 1) != 0,
               "first argument to redis.register_function must be a string");
  require_that(lua, lua_isfunction(lua, 2),
               "second argument to redis.register_function must be a function");
  function.name = text_at(lua, 1);
  require_that(lua, is_valid_library_name(function.name), kBadLibraryName);

  lua_getfield(lua, LUA_REGISTRYINDEX, registration->callbacks);
  require_that(lua, push_raw_field(lua, -1, function.name) == LUA_TNIL,
               "Function already exists in the library");
  lua_pushvalue(lua, 2);
  lua_setfield(lua, -3, function.name.c_str());
  registration->bytes += function.name.size() + function.description.value_or("").size();
  machine.require_room(registration->bytes);
  registration->functions.push_back(std::move(function));
  return 0;
}

}  // namespace fusee
