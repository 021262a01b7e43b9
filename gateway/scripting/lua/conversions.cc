#include "gateway/scripting/lua/conversions.h"

#include <charconv>
#include <cstdlib>
#include <string>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/machine.h"

namespace fusee {
namespace {

std::string_view take_resp_line(std::string_view& resp) {
  const std::string_view line = resp.substr(0, resp.find('\r'));
  resp.remove_prefix(line.size() + 2);
  return line;
}

std::string_view take_resp_bulk(std::string_view& resp, size_t size) {
  const std::string_view bytes = resp.substr(0, size);
  resp.remove_prefix(size + 2);
  return bytes;
}

// Replaces the value on top of the stack by a table that holds it.
void wrap_as(lua_State* lua, const char* field) {
  lua_createtable(lua, 0, 1);
  lua_insert(lua, -2);
  lua_setfield(lua, -2, field);
}

void push_aggregate(lua_State* lua, std::string_view& resp, char type, int size) {
  const bool is_array = type != '%' && type != '~';
  lua_createtable(lua, is_array ? size : 0, 0);
  for (int index = 1; index <= size; ++index) {
    push_reply(lua, resp);
    if (is_array) {
      lua_rawseti(lua, -2, index);
      continue;
    }
    type == '%' ? push_reply(lua, resp) : lua_pushboolean(lua, 1);
    lua_rawset(lua, -3);
  }
  if (!is_array) wrap_as(lua, type == '%' ? "map" : "set");
}

void push_counted(lua_State* lua, std::string_view& resp, char type, std::string_view line) {
  int64_t number = 0;
  std::from_chars(line.data(), line.data() + line.size(), number);
  if (type == ':') return lua_pushinteger(lua, number);
  if (number < 0) return lua_pushboolean(lua, 0);
  if (type == '$') return push_text(lua, take_resp_bulk(resp, number));
  if (type != '=') return push_aggregate(lua, resp, type, static_cast<int>(number));
  const std::string_view text = take_resp_bulk(resp, number);
  lua_createtable(lua, 0, 2);
  set_text(lua, "string", text.substr(4));
  set_text(lua, "format", text.substr(0, 3));
  wrap_as(lua, "verbatim_string");
}

class ResultWriter {
 public:
  ResultWriter(lua_State* lua, Reply& reply)
      : lua_(lua), machine_(LuaMachine::of(lua)), reply_(reply), start_(reply.position()) {}

  void pop() {
    // A table that holds another many times over makes a reply far larger than the heap.
    machine_.spend(8);
    machine_.require_room(reply_.position() - start_);
    const int below = lua_gettop(lua_) - 1;
    if (lua_checkstack(lua_, 4) == 0) {
      reply_.error("ERR reached lua stack limit");
    } else {
      write();
    }
    lua_settop(lua_, below);
  }

 private:
  void write() {
    switch (lua_type(lua_, -1)) {
      case LUA_TSTRING:
        return reply_.bulk(text_at(lua_, -1));
      case LUA_TNUMBER:
        return reply_.integer(truncated(lua_tonumber(lua_, -1)));
      case LUA_TBOOLEAN: {
        const bool value = lua_toboolean(lua_, -1) != 0;
        if (machine_.state().protocol == Protocol::resp3) return reply_.boolean(value);
        return value ? reply_.integer(1) : reply_.null();
      }
      case LUA_TTABLE:
        return write_table();
      default:
        return reply_.null();
    }
  }

  // Leaves the field on the stack if it has the type.
  bool take(std::string_view name, int type, int table = -1) {
    if (push_raw_field(lua_, table, name) == type) return true;
    lua_pop(lua_, 1);
    return false;
  }

  void write_table() {
    if (take("err", LUA_TSTRING)) return reply_with_script_error(reply_, text_at(lua_, -1));
    if (take("ok", LUA_TSTRING)) return reply_.status(up_to_zero(text_at(lua_, -1)));
    if (take("double", LUA_TNUMBER)) return reply_.real(lua_tonumber(lua_, -1));
    if (take("big_number", LUA_TSTRING)) return write_big_number(std::string(text_at(lua_, -1)));
    if (write_verbatim()) return;
    if (take("map", LUA_TTABLE)) return write_entries(true);
    if (take("set", LUA_TTABLE)) return write_entries(false);
    write_array();
  }

  void write_big_number(std::string digits) {
    for (char& letter : digits) letter = letter == '\r' || letter == '\n' ? ' ' : letter;
    reply_.big_number(digits);
  }

  bool write_verbatim() {
    const int top = lua_gettop(lua_);
    if (take("verbatim_string", LUA_TTABLE) && take("format", LUA_TSTRING) &&
        take("string", LUA_TSTRING, -2)) {
      std::string format(up_to_zero(text_at(lua_, -2)).substr(0, 3));
      format.resize(3, ' ');
      reply_.verbatim(text_at(lua_, -1), format);
      return true;
    }
    lua_settop(lua_, top);
    return false;
  }

  void write_entries(bool with_values) {
    machine_.spend_instruction();
    size_t size = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; lua_pop(lua_, 1)) ++size;
    with_values ? reply_.map(size) : reply_.set(size);
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; --size) {
      lua_pushvalue(lua_, -2);
      pop();
      with_values ? pop() : lua_pop(lua_, 1);
    }
    // The collector may have taken entries out of a weak table since they were counted.
    for (size_t missing = with_values ? 2 * size : size; missing > 0; --missing) reply_.null();
  }

  // Up to the first nil.
  void write_array() {
    int size = 0;
    for (lua_rawgeti(lua_, -1, 1); !lua_isnil(lua_, -1); lua_rawgeti(lua_, -1, ++size + 1)) {
      lua_pop(lua_, 1);
    }
    lua_pop(lua_, 1);
    reply_.array(size);
    for (int index = 1; index <= size; ++index) {
      lua_rawgeti(lua_, -1, index);
      pop();
    }
  }

  lua_State* lua_;
  LuaMachine& machine_;
  Reply& reply_;
  size_t start_;
};

}  // namespace

void push_error_table(lua_State* lua, std::string_view text) {
  push_text(lua, text);
  wrap_as(lua, "err");
}

void push_reply(lua_State* lua, std::string_view& resp) {
  luaL_checkstack(lua, 4, "a reply is nested too deeply");
  const char type = resp.front();
  const std::string_view line = take_resp_line(resp).substr(1);
  switch (type) {
    case '_':
      return lua_pushnil(lua);
    case '#':
      return lua_pushboolean(lua, static_cast<int>(line == "t"));
    case ',':
      lua_pushnumber(lua, std::strtod(line.data(), nullptr));
      return wrap_as(lua, "double");
    case '+':
    case '(':
      push_text(lua, line);
      return wrap_as(lua, type == '+' ? "ok" : "big_number");
    case '-':
      push_error_table(lua, line);
      // Redis's bookkeeping, which shows when a script encodes the table.
      lua_pushboolean(lua, 1);
      return lua_setfield(lua, -2, "ignore_error_stats_update");
    default:
      return push_counted(lua, resp, type, line);
  }
}

void pop_result(lua_State* lua, Reply& reply) {
  ResultWriter(lua, reply).pop();
}

void reply_with_script_error(Reply& reply, std::string_view text) {
  text = up_to_zero(text);
  reply.error(text.substr(0, text.find_last_not_of("\r\n") + 1));
}

}  // namespace fusee
