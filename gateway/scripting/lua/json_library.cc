// cjson takes its buffers from malloc, ends the process if that fails, and cannot be interrupted.
// So its input is measured first.

#include <algorithm>
#include <cmath>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/machine.h"

extern "C" {
#include <lua-cjson.h>
}

namespace fusee {
namespace {

constexpr int kMaxJsonDepth = 1000;
// cjson counts bytes in an int, doubles its buffer, and reserves six bytes for each of a string's.
constexpr size_t kMaxJsonBytes = (size_t{1} << 30) / 6;
constexpr size_t kJsonScalarBytes = 24;
constexpr size_t kJsonHoleBytes = sizeof "null";
constexpr int kSparseSettingsUpvalue = lua_upvalueindex(3);

size_t escaped_bytes(std::string_view text) {
  size_t bytes = text.size();
  for (const char byte : text) {
    if (static_cast<uint8_t>(byte) < ' ' || byte == '\x7f') bytes += 5;
    if (byte == '"' || byte == '\\' || byte == '/') bytes += 1;
  }
  return bytes;
}

class JsonMeasure {
 public:
  explicit JsonMeasure(lua_State* lua) : lua_(lua), machine_(LuaMachine::of(lua)) {}

  // The value on top of the stack.
  void add_value(int depth) {
    const int type = lua_type(lua_, -1);
    if (type == LUA_TTABLE) return add_table(depth + 1);
    add(type == LUA_TSTRING ? escaped_bytes(text_at(lua_, -1)) + 3 : kJsonScalarBytes);
  }

 private:
  void add(size_t bytes) {
    bytes_ += bytes;
    machine_.spend(8);
    machine_.require_room(bytes_ > kMaxJsonBytes ? SIZE_MAX : bytes_);
  }

  void add_table(int depth) {
    machine_.spend_instruction();
    if (depth > kMaxJsonDepth || lua_checkstack(lua_, 6) == 0) {
      luaL_error(lua_, "Cannot serialise, excessive nesting (%d)", depth);
    }
    add(3);
    bool is_array = true;
    double items = 0;
    double last_index = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; ++items) {
      add_value(depth);
      lua_pop(lua_, 1);
      const double index = lua_type(lua_, -1) == LUA_TNUMBER ? lua_tonumber(lua_, -1) : 0;
      is_array = is_array && index >= 1 && index == std::floor(index);
      last_index = std::max(last_index, index);
      if (!is_array && !lua_istable(lua_, -1)) add_value(depth);
    }
    if (is_array && last_index > items && fills_holes(last_index, items)) {
      add(kJsonHoleBytes * static_cast<size_t>(std::min<double>(last_index, kMaxJsonBytes)));
    }
  }

  bool fills_holes(double last_index, double items) {
    lua_pushvalue(lua_, kSparseSettingsUpvalue);
    lua_call(lua_, 0, 3);
    const double ratio = lua_tonumber(lua_, -2);
    const double safe_length = lua_tonumber(lua_, -1);
    lua_pop(lua_, 3);
    return ratio == 0 || last_index <= items * ratio || last_index <= safe_length;
  }

  lua_State* lua_;
  LuaMachine& machine_;
  size_t bytes_ = 0;
};

int encode_guard(lua_State* lua) {
  if (lua_gettop(lua) == 1) JsonMeasure(lua).add_value(0);
  return call_guarded(lua);
}

// No less than the tables and strings that the text turns into.
size_t decoded_bytes(std::string_view json) {
  size_t bytes = 2 * json.size();
  for (const char letter : json) {
    if (letter == '[' || letter == '{' || letter == ':') bytes += 96;
    if (letter == ',' || letter == '"') bytes += 32;
  }
  return bytes;
}

// cjson loses its buffer if Lua runs out of memory meanwhile.
int decode_guard(lua_State* lua) {
  LuaMachine& machine = LuaMachine::of(lua);
  const std::string_view json = text_at(lua, 1);
  if (json.size() > machine.room_bytes() / 100) machine.require_room(decoded_bytes(json));
  return call_guarded(lua);
}

int setting_guard(lua_State* lua) {
  if (lua_gettop(lua) > 0) LuaMachine::of(lua).taint();
  return call_guarded(lua);
}

int depth_guard(lua_State* lua) {
  if (lua_tonumber(lua, 1) > kMaxJsonDepth) {
    lua_pushinteger(lua, kMaxJsonDepth);
    lua_replace(lua, 1);
  }
  return setting_guard(lua);
}

// A kept buffer would be memory that nobody counts. Keeping it or not changes no result.
int pretend_to_keep_buffer(lua_State* lua) {
  lua_pushboolean(lua, static_cast<int>(lua_isnoneornil(lua, 1) || lua_toboolean(lua, 1) != 0));
  return 1;
}

int new_json_module(lua_State* lua) {
  push_json_library(lua);
  return 1;
}

}  // namespace

void push_json_library(lua_State* lua) {
  lua_pushcfunction(lua, luaopen_cjson);
  lua_call(lua, 0, 1);
  lua_getfield(lua, -1, "encode_keep_buffer");
  lua_pushboolean(lua, 0);
  lua_call(lua, 1, 0);

  lua_getfield(lua, -1, "encode");
  lua_getupvalue(lua, -1, 1);
  lua_insert(lua, -2);
  lua_getfield(lua, -3, "encode_sparse_array");
  lua_pushcclosure(lua, encode_guard, 3);
  lua_setfield(lua, -2, "encode");

  guard_function(lua, "decode", decode_guard);
  guard_function(lua, "decode_max_depth", depth_guard);
  guard_function(lua, "encode_max_depth", depth_guard);
  for (const char* name : {"decode_invalid_numbers", "encode_invalid_numbers",
                           "encode_number_precision", "encode_sparse_array"}) {
    guard_function(lua, name, setting_guard);
  }
  set_function(lua, "encode_keep_buffer", pretend_to_keep_buffer);
  set_function(lua, "new", new_json_module);
}

}  // namespace fusee
