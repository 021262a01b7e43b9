#include "gateway/scripting/lua/interpreter.h"

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "gateway/commands/errors.h"
#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/conversions.h"
#include "gateway/scripting/lua/environment.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/registration.h"

namespace fusee {
namespace {

constexpr size_t kMaxCompilations = 1000;
constexpr const char* kErrorHandler = "error handler";

// Turns what was raised into {err, source, line}. Scripts' tables are only read, and raw.
int describe_error(lua_State* lua) {
  if (LuaMachine::of(lua).stopping()) return 1;
  lua_createtable(lua, 0, 3);
  if (!lua_istable(lua, 1)) {
    lua_pushliteral(lua, "ERR ");
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    lua_call(lua, 1, 1);
    lua_concat(lua, 2);
  } else {
    push_raw_field(lua, 1, "err");
  }
  lua_setfield(lua, 2, "err");
  lua_Debug place{};
  for (int level = 1; lua_getstack(lua, level, &place) != 0; ++level) {
    if (lua_getinfo(lua, "Sl", &place) == 0 || place.what[0] == 'C') continue;
    set_text(lua, "source", place.source);
    lua_pushinteger(lua, place.currentline);
    lua_setfield(lua, 2, "line");
    break;
  }
  return 1;
}

void install_error_handler(lua_State* lua) {
  push_environment(lua, LuaRole::script);
  lua_getfield(lua, -1, "tostring");
  lua_pushcclosure(lua, describe_error, 1);
  lua_setfield(lua, LUA_REGISTRYINDEX, kErrorHandler);
  lua_pop(lua, 1);
}

// These three read the error on top of the stack.
std::string error_field(lua_State* lua, std::string_view name) {
  push_raw_field(lua, -1, name);
  std::string text(up_to_zero(text_at(lua, -1)));
  lua_pop(lua, 1);
  return text;
}

std::string error_message(lua_State* lua) {
  if (!lua_istable(lua, -1)) return fmt::format("ERR {}", up_to_zero(text_at(lua, -1)));
  std::string message = error_field(lua, "err");
  return message.empty() ? "ERR unknown error" : message;
}

std::string error_reply(lua_State* lua, std::string_view name) {
  if (!lua_istable(lua, -1)) {
    return fmt::format("ERR Error running script {}, {}", name, text_at(lua, -1).substr(0, 100));
  }
  const std::string source = error_field(lua, "source");
  if (source.empty()) return error_message(lua);
  return fmt::format("{} script: {}, on {}:{}.", error_message(lua), name, source,
                     error_field(lua, "line"));
}

void push_word_list(lua_State* lua, Words words) {
  lua_createtable(lua, static_cast<int>(words.size()), 0);
  for (int index = 0; const std::string_view word : words) {
    push_text(lua, word);
    lua_rawseti(lua, -2, ++index);
  }
}

// The error handler is at the bottom of the stack.
void call_and_reply(lua_State* lua, int arguments, std::string_view name, Reply& reply) {
  const bool succeeded = lua_pcall(lua, arguments, 1, 1) == 0;
  if (LuaMachine::of(lua).stopping()) return;
  succeeded ? pop_result(lua, reply) : reply_with_script_error(reply, error_reply(lua, name));
}

}  // namespace

bool Interpreter::worn_out() const {
  return !built_ || machine_.tainted() || compilations_ > kMaxCompilations ||
         machine_.used_bytes() > kMaxIdleHeapBytes;
}

void Interpreter::run(ScriptHost& host, LuaRole role, LuaMachine::Job job) {
  machine_.run(host, [&](lua_State* lua) {
    if (!built_) {
      build_environments(lua);
      install_error_handler(lua);
      built_ = true;
    }
    enter_environment(lua, role);
    job(lua);
    if (machine_.used_bytes() > kMaxIdleHeapBytes) lua_gc(lua, LUA_GCCOLLECT, 0);
  });
}

void Interpreter::compile_script(ScriptHost& host, std::string_view digest, std::string_view code) {
  if (has_compiled(digest)) return;
  const std::string name(digest);
  ++compilations_;
  run(host, LuaRole::script, [&](lua_State* lua) {
    if (load_source(lua, code, "@user_script") != 0) {
      throw CommandError(
          fmt::format("ERR Error compiling script (new function): {}", text_at(lua, -1)));
    }
    lua_setfield(lua, LUA_REGISTRYINDEX, name.c_str());
  });
  compiled_.insert(name);
}

std::vector<FunctionInfo> Interpreter::compile_library(ScriptHost& host, std::string_view version,
                                                       std::string_view code) {
  const std::string name(version);
  Registration registration{.callbacks = name.c_str()};
  ++compilations_;
  run(host, LuaRole::library, [&](lua_State* lua) {
    lua_newtable(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, name.c_str());
    machine_.state().registration = &registration;
    if (load_source(lua, code, "@user_function") != 0) {
      throw CommandError(fmt::format("ERR Error compiling function: {}", text_at(lua, -1)));
    }
    if (lua_pcall(lua, 0, 0, 0) != 0) {
      throw CommandError(fmt::format("ERR Error registering functions: {}", error_message(lua)));
    }
  });
  compiled_.insert(name);
  return std::move(registration.functions);
}

void Interpreter::run_script(ScriptHost& host, std::string_view digest,
                             const Invocation& invocation) {
  run(host, LuaRole::script, [&](lua_State* lua) {
    lua_getfield(lua, LUA_REGISTRYINDEX, kErrorHandler);
    push_environment(lua, LuaRole::script);
    push_word_list(lua, invocation.keys);
    lua_setfield(lua, 2, "KEYS");
    push_word_list(lua, invocation.arguments);
    lua_setfield(lua, 2, "ARGV");
    push_raw_field(lua, LUA_REGISTRYINDEX, digest);
    call_and_reply(lua, 0, digest, invocation.reply);
  });
}

void Interpreter::run_function(ScriptHost& host, std::string_view version, std::string_view name,
                               const Invocation& invocation) {
  // A run that is cut off may leave the library's variables half built, so it is loaded anew.
  absl::Cleanup forget_library = [&] { compiled_.erase(std::string(version)); };
  run(host, LuaRole::function, [&](lua_State* lua) {
    lua_getfield(lua, LUA_REGISTRYINDEX, kErrorHandler);
    push_raw_field(lua, LUA_REGISTRYINDEX, version);
    push_raw_field(lua, -1, name);
    push_word_list(lua, invocation.keys);
    push_word_list(lua, invocation.arguments);
    call_and_reply(lua, 2, name, invocation.reply);
  });
  std::move(forget_library).Cancel();
}

}  // namespace fusee
