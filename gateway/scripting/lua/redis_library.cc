#include "gateway/scripting/lua/redis_library.h"

#include <absl/container/inlined_vector.h>

#include <array>
#include <charconv>
#include <string>

#include "gateway/commands/command_table.h"
#include "gateway/commands/identity.h"
#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/conversions.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/scripting/script_digest.h"

namespace fusee {
namespace {

using ScriptWords = absl::InlinedVector<std::string_view, 16>;

constexpr const char* kBadReplyArguments = "ERR wrong number or type of arguments";
constexpr int kRedisVersionNumber = 0x07'00'0f;
static_assert(kRedisVersion == "7.0.15");

// Lua's own conversion keeps only 14 digits.
void turn_into_exact_text(lua_State* lua, int index) {
  std::array<char, 32> text{};
  const auto end = std::to_chars(text.data(), text.data() + text.size(), lua_tonumber(lua, index),
                                 std::chars_format::general, 17);
  push_text(lua, {text.data(), end.ptr});
  lua_replace(lua, index);
}

// If the arguments make no request, pushes an error and returns false.
bool read_request(lua_State* lua, ScriptWords& words) {
  const int count = lua_gettop(lua);
  if (count == 0) {
    push_error_table(lua, "ERR Please specify at least one argument for this redis lib call");
    return false;
  }
  for (int index = 1; index <= count; ++index) {
    const int type = lua_type(lua, index);
    if (type == LUA_TNUMBER) {
      turn_into_exact_text(lua, index);
    } else if (type != LUA_TSTRING) {
      push_error_table(lua, "ERR Lua redis lib command arguments must be strings or integers");
      return false;
    }
    words.push_back(text_at(lua, index));
  }
  return true;
}

template <bool Raises>
int call_command(lua_State* lua) {
  ScriptWords words;
  if (!read_request(lua, words)) return Raises ? lua_error(lua) : 1;
  LuaMachine& machine = LuaMachine::of(lua);
  std::string_view resp;
  machine.poll();
  machine.outside([&] { resp = machine.state().host->execute(words, machine.state().protocol); });
  const bool failed = resp.starts_with('-');
  push_reply(lua, resp);
  return Raises && failed ? lua_error(lua) : 1;
}

int check_permission(lua_State* lua) {
  ScriptWords words;
  if (!read_request(lua, words)) return lua_error(lua);
  const Command* command = CommandTable::instance().find(words);
  if (command == nullptr) {
    return raise_redis_error(lua, "Invalid command passed to redis.acl_check_cmd()");
  }
  LuaMachine& machine = LuaMachine::of(lua);
  bool permitted = false;
  machine.outside([&] { permitted = machine.state().host->permits(*command, words); });
  lua_pushboolean(lua, static_cast<int>(permitted));
  return 1;
}

bool has_one_string(lua_State* lua) {
  return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

// The first word is the error's code, if more words follow it.
int make_error_reply(lua_State* lua) {
  if (!has_one_string(lua)) {
    push_error_table(lua, kBadReplyArguments);
    return 1;
  }
  std::string_view text = up_to_zero(text_at(lua, 1));
  if (text.starts_with('-')) text.remove_prefix(1);
  const size_t space = text.find(' ');
  const bool has_code = space != std::string_view::npos;
  std::string error(has_code ? text.substr(0, space) : "ERR");
  if (has_code) text.remove_prefix(space + 1);
  text.remove_prefix(std::min(text.size(), text.find_first_not_of("\r\n")));
  error.append(" ").append(text.substr(0, text.find_last_not_of("\r\n") + 1));
  push_error_table(lua, error);
  return 1;
}

int make_status_reply(lua_State* lua) {
  if (has_one_string(lua)) {
    lua_createtable(lua, 0, 1);
    set_text(lua, "ok", text_at(lua, 1));
  } else {
    push_error_table(lua, kBadReplyArguments);
  }
  return 1;
}

int digest_text(lua_State* lua) {
  if (lua_gettop(lua) != 1) return raise_redis_error(lua, "wrong number of arguments");
  push_text(lua, ScriptDigest::of(text_at(lua, 1)).text());
  return 1;
}

int write_log(lua_State* lua) {
  const int count = lua_gettop(lua);
  if (count < 2) return raise_redis_error(lua, "redis.log() requires two arguments or more.");
  if (lua_isnumber(lua, 1) == 0) {
    return raise_redis_error(lua, "First argument must be a number (log level).");
  }
  const int64_t level = truncated(lua_tonumber(lua, 1));
  if (level < 0 || level > 3) return raise_redis_error(lua, "Invalid debug level.");
  std::string line;
  for (int index = 2; index <= count && line.size() < ScriptHost::kMaxLogBytes; ++index) {
    if (lua_isstring(lua, index) == 0) continue;
    line.append(index == 2 ? "" : " ").append(text_at(lua, index), 0, ScriptHost::kMaxLogBytes);
  }
  LuaMachine& machine = LuaMachine::of(lua);
  machine.outside([&] { machine.state().host->log(static_cast<ScriptLogLevel>(level), line); });
  return 0;
}

int set_protocol(lua_State* lua) {
  if (lua_gettop(lua) != 1) return raise_redis_error(lua, "redis.setresp() requires one argument.");
  const int64_t version = truncated(lua_tonumber(lua, 1));
  if (version != 2 && version != 3) return raise_redis_error(lua, "RESP version must be 2 or 3.");
  LuaMachine::of(lua).state().protocol = static_cast<Protocol>(version);
  return 0;
}

// Every write reaches every replica, whatever the flags say.
int check_replication_flags(lua_State* lua) {
  if (lua_gettop(lua) != 1) {
    return raise_redis_error(lua, "redis.set_repl() requires two arguments.");
  }
  const int64_t flags = truncated(lua_tonumber(lua, 1));
  if (flags >= 0 && flags <= 3) return 0;
  return raise_redis_error(
      lua, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.");
}

template <bool Value>
int return_boolean(lua_State* lua) {
  lua_pushboolean(lua, static_cast<int>(Value));
  return 1;
}

void set_integers(lua_State* lua, std::initializer_list<std::pair<const char*, int>> fields) {
  for (const auto& [name, value] : fields) {
    lua_pushinteger(lua, value);
    lua_setfield(lua, -2, name);
  }
}

}  // namespace

int raise_redis_error(lua_State* lua, const char* message) {
  push_error_table(lua, lua_pushfstring(lua, "ERR %s", message));
  return lua_error(lua);
}

void push_redis_library(lua_State* lua, LuaRole role) {
  lua_newtable(lua);
  set_function(lua, "log", write_log);
  set_text(lua, "REDIS_VERSION", kRedisVersion);
  set_integers(lua, {{"REDIS_VERSION_NUM", kRedisVersionNumber}});
  set_integers(lua, {{"LOG_DEBUG", 0}, {"LOG_VERBOSE", 1}, {"LOG_NOTICE", 2}, {"LOG_WARNING", 3}});
  if (role == LuaRole::library) return;

  set_function(lua, "call", call_command<true>);
  set_function(lua, "pcall", call_command<false>);
  set_function(lua, "acl_check_cmd", check_permission);
  set_function(lua, "error_reply", make_error_reply);
  set_function(lua, "status_reply", make_status_reply);
  set_function(lua, "sha1hex", digest_text);
  set_function(lua, "setresp", set_protocol);
  set_function(lua, "set_repl", check_replication_flags);
  set_integers(
      lua,
      {{"REPL_NONE", 0}, {"REPL_AOF", 1}, {"REPL_SLAVE", 2}, {"REPL_REPLICA", 2}, {"REPL_ALL", 3}});
  if (role == LuaRole::function) return;

  // As in a Redis that has no debugger attached.
  set_function(lua, "breakpoint", return_boolean<false>);
  set_function(lua, "debug", [](lua_State* /*lua*/) { return 0; });
  set_function(lua, "replicate_commands", return_boolean<true>);
}

}  // namespace fusee
