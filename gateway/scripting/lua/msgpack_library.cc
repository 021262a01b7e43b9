// MessagePack, with the choices of Redis's cmsgpack: no binary or extension types, and tables more
// than 16 deep become nil.

#include <algorithm>
#include <bit>
#include <cfloat>
#include <climits>
#include <cmath>
#include <string>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/machine.h"

namespace fusee {
namespace {

constexpr int kMaxPackedNesting = 16;

// A family's wider forms follow its first.
namespace marker {
constexpr uint8_t kFixMap = 0x80, kFixArray = 0x90, kFixString = 0xa0, kNil = 0xc0, kFalse = 0xc2,
                  kTrue = 0xc3, kFloat = 0xca, kDouble = 0xcb, kUint8 = 0xcc, kInt8 = 0xd0,
                  kString8 = 0xd9, kArray16 = 0xdc, kMap16 = 0xde, kNegativeFixInt = 0xe0;
}  // namespace marker

class MessagePacker {
 public:
  explicit MessagePacker(lua_State* lua) : lua_(lua), machine_(LuaMachine::of(lua)) {}

  [[nodiscard]] std::string_view bytes() const { return out_; }

  // Pops the value.
  void pack(int depth) {
    machine_.spend(8);
    const int type = lua_type(lua_, -1);
    if (type == LUA_TSTRING) {
      pack_string(text_at(lua_, -1));
    } else if (type == LUA_TNUMBER) {
      pack_number(lua_tonumber(lua_, -1));
    } else if (type == LUA_TBOOLEAN) {
      put(lua_toboolean(lua_, -1) != 0 ? marker::kTrue : marker::kFalse);
    } else if (type == LUA_TTABLE && depth < kMaxPackedNesting) {
      pack_table(depth + 1);
    } else {
      put(marker::kNil);
    }
    lua_pop(lua_, 1);
  }

 private:
  void put(uint64_t first, uint64_t number = 0, int number_bytes = 0) {
    machine_.require_room(out_.size());
    out_ += static_cast<char>(first);
    while (number_bytes-- > 0) out_ += static_cast<char>(number >> (8 * number_bytes));
  }

  // The narrowest form that holds `bits`, in a family whose first form has `bytes`.
  void put_narrowest(uint8_t form, int bytes, uint64_t number, uint64_t bits) {
    for (; bytes < 8 && bits >> (8 * bytes) != 0; bytes *= 2) ++form;
    put(form, number, bytes);
  }

  void pack_string(std::string_view text) {
    const size_t size = text.size();
    size < 32 ? put(marker::kFixString | size) : put_narrowest(marker::kString8, 1, size, size);
    machine_.require_room(out_.size() + size);
    machine_.spend(size / 16);
    out_ += text;
  }

  void pack_number(double number) {
    const int64_t whole = truncated(number);
    if (static_cast<double>(whole) == number) {
      if (whole >= -32 && whole < 128) return put(whole);
      if (whole > 0) return put_narrowest(marker::kUint8, 1, whole, whole);
      return put_narrowest(marker::kInt8, 1, whole, static_cast<uint64_t>(~whole) << 1);
    }
    if (std::isinf(number) ||
        (std::abs(number) <= FLT_MAX && static_cast<float>(number) == number)) {
      return put(marker::kFloat, std::bit_cast<uint32_t>(static_cast<float>(number)), 4);
    }
    put(marker::kDouble, std::bit_cast<uint64_t>(number), 8);
  }

  void pack_table(int depth) {
    luaL_checkstack(lua_, 4, "in function mp_encode_lua_table_as_map");
    // Walking a table takes as long as it once was.
    LuaMachine::of(lua_).spend_instruction();
    size_t size = 0;
    bool is_array = true;
    double last_index = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; ++size) {
      lua_pop(lua_, 1);
      const double index = lua_type(lua_, -1) == LUA_TNUMBER ? lua_tonumber(lua_, -1) : 0;
      is_array = is_array && index >= 1 && index == std::floor(index);
      last_index = std::max(last_index, index);
    }
    if (is_array && last_index == static_cast<double>(size)) return pack_array(size, depth);
    size < 16 ? put(marker::kFixMap | size) : put_narrowest(marker::kMap16, 2, size, size);
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0;) {
      lua_pushvalue(lua_, -2);
      pack(depth);
      pack(depth);
    }
  }

  void pack_array(size_t size, int depth) {
    size < 16 ? put(marker::kFixArray | size) : put_narrowest(marker::kArray16, 2, size, size);
    for (size_t index = 1; index <= size; ++index) {
      lua_rawgeti(lua_, -1, static_cast<int>(index));
      pack(depth);
    }
  }

  lua_State* lua_;
  LuaMachine& machine_;
  std::string out_;
};

class MessageUnpacker {
 public:
  MessageUnpacker(lua_State* lua, std::string_view bytes) : lua_(lua), rest_(bytes) {}

  [[nodiscard]] size_t remaining() const { return rest_.size(); }

  // Every level of nesting holds a slot of Lua's stack, which bounds the recursion.
  void push_next() {
    using namespace marker;
    LuaMachine::of(lua_).spend(8);
    luaL_checkstack(lua_, 2,
                    "too many return values at once; use unpack_one or unpack_limit instead.");
    const auto first = static_cast<uint8_t>(take_number(1));
    const auto is_form = [first](int family, int forms) {
      return first >= family && first < family + forms;
    };
    if (first < kFixMap || first >= kNegativeFixInt) return push_signed(first, 1);
    if (is_form(kFixMap, 16)) return push_map(first - kFixMap);
    if (is_form(kFixArray, 16)) return push_array(first - kFixArray);
    if (is_form(kFixString, 32)) return push_text(lua_, take(first - kFixString));
    if (is_form(kUint8, 4)) return push_signed(take_number(1 << (first - kUint8)), 8);
    if (is_form(kInt8, 4)) {
      const int bytes = 1 << (first - kInt8);
      return push_signed(take_number(bytes), bytes);
    }
    if (is_form(kString8, 3)) return push_text(lua_, take(take_number(1 << (first - kString8))));
    if (is_form(kArray16, 2)) return push_array(take_number(2 << (first - kArray16)));
    if (is_form(kMap16, 2)) return push_map(take_number(2 << (first - kMap16)));
    if (is_form(kFalse, 2)) return lua_pushboolean(lua_, first - kFalse);
    if (first == kNil) return lua_pushnil(lua_);
    if (first == kDouble) return lua_pushnumber(lua_, std::bit_cast<double>(take_number(8)));
    if (first != kFloat) luaL_error(lua_, "Bad data format in input.");
    lua_pushnumber(lua_, std::bit_cast<float>(static_cast<uint32_t>(take_number(4))));
  }

 private:
  std::string_view take(size_t size) {
    if (size > rest_.size()) luaL_error(lua_, "Missing bytes in input.");
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }

  uint64_t take_number(int bytes) {
    uint64_t number = 0;
    for (const char byte : take(bytes)) number = number << 8 | static_cast<uint8_t>(byte);
    return number;
  }

  void push_signed(uint64_t bits, int bytes) {
    const int unused = 64 - 8 * bytes;
    lua_pushinteger(lua_, static_cast<int64_t>(bits << unused) >> unused);
  }

  void push_array(uint64_t size) {
    lua_newtable(lua_);
    for (uint64_t index = 1; index <= size; ++index) {
      push_next();
      lua_rawseti(lua_, -2, static_cast<int>(index));
    }
  }

  void push_map(uint64_t size) {
    lua_newtable(lua_);
    for (; size > 0; --size) {
      push_next();
      push_next();
      lua_rawset(lua_, -3);
    }
  }

  lua_State* lua_;
  std::string_view rest_;
};

int pack_messages(lua_State* lua) {
  const int values = lua_gettop(lua);
  if (values == 0) return luaL_argerror(lua, 0, "MessagePack pack needs input.");
  MessagePacker packer(lua);
  for (int index = 1; index <= values; ++index) {
    lua_pushvalue(lua, index);
    packer.pack(0);
  }
  push_text(lua, packer.bytes());
  return 1;
}

// With a limit or an offset, the values come after the next offset, which is -1 at the end.
int unpack_messages(lua_State* lua, int limit, int offset) {
  const std::string_view bytes = check_text(lua, 1);
  const auto size = static_cast<int>(bytes.size());
  if (offset < 0 || limit < 0) {
    return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.", offset,
                      size);
  }
  if (offset > size) {
    return luaL_error(lua, "Start offset %d greater than input length %d.", offset, size);
  }
  const bool takes_all = limit == 0 && offset == 0;
  lua_settop(lua, 1);
  MessageUnpacker unpacker(lua, bytes.substr(offset));
  for (int left = takes_all ? INT_MAX : limit; left > 0 && unpacker.remaining() > 0; --left) {
    unpacker.push_next();
  }
  if (!takes_all) {
    const auto remaining = static_cast<int>(unpacker.remaining());
    lua_pushinteger(lua, remaining == 0 ? -1 : size - remaining);
    lua_insert(lua, 2);
  }
  return lua_gettop(lua) - 1;
}

}  // namespace

void push_msgpack_library(lua_State* lua) {
  lua_newtable(lua);
  set_function(lua, "pack", pack_messages);
  set_function(lua, "unpack", [](lua_State* state) { return unpack_messages(state, 0, 0); });
  set_function(lua, "unpack_one", [](lua_State* state) {
    return unpack_messages(state, 1, luaL_optint(state, 2, 0));
  });
  set_function(lua, "unpack_limit", [](lua_State* state) {
    const int limit = luaL_checkint(state, 2);
    return unpack_messages(state, limit, luaL_optint(state, 3, 0));
  });
  set_text(lua, "_NAME", "cmsgpack");
  set_text(lua, "_VERSION", "lua-cmsgpack 0.4.0");
}

}  // namespace fusee
