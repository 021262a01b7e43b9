// struct.pack, struct.unpack and struct.size, with the format letters that Redis has.

#include <algorithm>
#include <bit>
#include <climits>
#include <optional>
#include <string>

#include "gateway/scripting/lua/api.h"
#include "gateway/scripting/lua/libraries.h"
#include "gateway/scripting/lua/machine.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

constexpr int kMaxStructIntegerBytes = 32;

struct StructField {
  char letter = 0;
  size_t size = 0;  // zero for 's' and "c0"
  size_t padding = 0;

  [[nodiscard]] bool is_text() const { return letter == 'c' || letter == 's'; }
};

// Walks over the format in argument 1.
class StructFormat {
 public:
  explicit StructFormat(lua_State* lua) : lua_(lua), rest_(up_to_zero(check_text(lua, 1))) {}

  // The field that comes after `offset` bytes.
  std::optional<StructField> next(size_t offset) {
    while (!rest_.empty()) {
      LuaMachine::of(lua_).spend(8);
      const char letter = rest_.front();
      rest_.remove_prefix(1);
      if (take_setting(letter)) continue;
      const size_t size = take_size(letter);
      const size_t mask = letter == 'c' || size == 0 ? 0 : std::min(size, alignment_) - 1;
      return StructField{letter, size, (mask + 1 - (offset & mask)) & mask};
    }
    return std::nullopt;
  }

  // Bytes beyond the eighth are zero.
  void put_number(std::string& out, uint64_t bits, size_t size) const {
    for (size_t i = 0; i < size; ++i, bits >>= 8) out += static_cast<char>(bits);
    if (big_endian_) std::reverse(out.end() - static_cast<ptrdiff_t>(size), out.end());
  }

  [[nodiscard]] uint64_t bits_of(std::string_view bytes) const {
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes.size(); ++i) {
      bits = bits << 8 | static_cast<uint8_t>(bytes[big_endian_ ? i : bytes.size() - 1 - i]);
    }
    return bits;
  }

 private:
  bool take_setting(char letter) {
    if (letter == '<' || letter == '>') big_endian_ = letter == '>';
    if (letter != '!') return letter == '<' || letter == '>' || letter == ' ';
    const int alignment = take_number(alignof(double));
    alignment_ = alignment;
    if (!std::has_single_bit(alignment_)) {
      luaL_error(lua_, "alignment %d is not a power of 2", alignment);
    }
    return true;
  }

  size_t take_size(char letter) {
    const auto is_one_of = [letter](std::string_view letters) {
      return letters.find(letter) != std::string_view::npos;
    };
    if (is_one_of("bBx")) return 1;
    if (is_one_of("hH")) return 2;
    if (is_one_of("lLTd")) return 8;
    if (letter == 'f') return 4;
    if (letter == 's') return 0;
    if (letter == 'c') return take_number(1);
    if (!is_one_of("iI")) {
      luaL_argerror(lua_, 1, lua_pushfstring(lua_, "invalid format option '%c'", letter));
    }
    const int size = take_number(4);
    if (size > kMaxStructIntegerBytes) {
      luaL_error(lua_, "integral size %d is larger than limit of %d", size, kMaxStructIntegerBytes);
    }
    return size;
  }

  int take_number(int if_absent) {
    const auto at_digit = [this] { return !rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9'; };
    if (!at_digit()) return if_absent;
    int64_t number = 0;
    for (; at_digit(); rest_.remove_prefix(1)) {
      number = number * 10 + (rest_[0] - '0');
      if (number > INT_MAX) luaL_error(lua_, "integral size overflow");
    }
    return static_cast<int>(number);
  }

  lua_State* lua_;
  std::string_view rest_;
  bool big_endian_ = std::endian::native == std::endian::big;
  size_t alignment_ = 1;
};

uint64_t number_bits(char letter, double number) {
  if (letter == 'f') return std::bit_cast<uint32_t>(static_cast<float>(number));
  if (letter == 'd') return std::bit_cast<uint64_t>(number);
  if (number >= 0x1p64) return 0;
  return number >= 0x1p63 ? static_cast<uint64_t>(number) : truncated(number);
}

double number_from(const StructField& field, uint64_t bits) {
  if (field.letter == 'f') return std::bit_cast<float>(static_cast<uint32_t>(bits));
  if (field.letter == 'd') return std::bit_cast<double>(bits);
  if (field.letter != to_lower(field.letter)) return static_cast<double>(bits);
  const size_t unused = 64 - 8 * std::clamp<size_t>(field.size, 1, 8);
  return static_cast<double>(static_cast<int64_t>(bits << unused) >> unused);
}

int pack_struct(lua_State* lua) {
  StructFormat format(lua);
  lua_pushnil(lua);  // A missing value is reported as nil.
  std::string out;
  int argument = 2;
  while (const auto field = format.next(out.size())) {
    LuaMachine::of(lua).require_room(out.size());
    out.append(field->padding, '\0');
    if (field->is_text()) {
      const std::string_view text = check_text(lua, argument++);
      luaL_argcheck(lua, text.size() >= field->size, argument, "string too short");
      out += field->size == 0 ? text : text.substr(0, field->size);
      if (field->letter == 's') out += '\0';
    } else {
      const double number = field->letter == 'x' ? 0 : luaL_checknumber(lua, argument++);
      format.put_number(out, number_bits(field->letter, number), field->size);
    }
  }
  push_text(lua, out);
  return 1;
}

// The size of a "c0" field is the value before it, which is dropped.
size_t pop_text_size(lua_State* lua, int values, size_t available) {
  if (values == 0 || lua_isnumber(lua, -1) == 0) {
    luaL_error(lua, "format 'c0' needs a previous size");
  }
  const auto size = static_cast<size_t>(truncated(lua_tonumber(lua, -1)));
  luaL_argcheck(lua, size <= available, 2, "data string too short");
  lua_pop(lua, 1);
  return size;
}

int unpack_struct(lua_State* lua) {
  StructFormat format(lua);
  const std::string_view data = check_text(lua, 2);
  size_t offset = luaL_optinteger(lua, 3, 1);
  luaL_argcheck(lua, offset-- != 0, 3, "offset must be 1 or greater");
  const int arguments = lua_gettop(lua);
  while (const auto field = format.next(offset)) {
    luaL_argcheck(lua,
                  offset <= data.size() && field->padding + field->size <= data.size() - offset, 2,
                  "data string too short");
    luaL_checkstack(lua, 2, "too many results");
    const std::string_view rest = data.substr(offset += field->padding);
    size_t size = field->size;
    if (field->letter == 's') {
      if (up_to_zero(rest).size() == rest.size()) luaL_error(lua, "unfinished string in data");
      push_text(lua, up_to_zero(rest));
      size = lua_objlen(lua, -1) + 1;
    } else if (field->letter == 'c') {
      if (size == 0) size = pop_text_size(lua, lua_gettop(lua) - arguments, rest.size());
      push_text(lua, rest.substr(0, size));
    } else if (field->letter != 'x') {
      lua_pushnumber(lua, number_from(*field, format.bits_of(rest.substr(0, size))));
    }
    offset += size;
  }
  lua_pushinteger(lua, static_cast<lua_Integer>(offset + 1));
  return lua_gettop(lua) - arguments;
}

int size_of_struct(lua_State* lua) {
  StructFormat format(lua);
  size_t size = 0;
  while (const auto field = format.next(size)) {
    luaL_argcheck(lua, field->letter != 's', 1, "option 's' has no fixed size");
    luaL_argcheck(lua, !field->is_text() || field->size > 0, 1, "option 'c0' has no fixed size");
    size += field->padding + field->size;
  }
  lua_pushinteger(lua, static_cast<lua_Integer>(size));
  return 1;
}

}  // namespace

void push_struct_library(lua_State* lua) {
  lua_newtable(lua);
  set_function(lua, "pack", pack_struct);
  set_function(lua, "unpack", unpack_struct);
  set_function(lua, "size", size_of_struct);
}

}  // namespace fusee
