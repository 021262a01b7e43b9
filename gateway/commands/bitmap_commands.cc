#include <algorithm>
#include <vector>

#include "gateway/commands/bit_errors.h"
#include "gateway/commands/call.h"
#include "gateway/commands/deletion.h"
#include "gateway/commands/families.h"
#include "gateway/types/bitfield.h"
#include "gateway/types/bitmap.h"

namespace fusee {
namespace {

// With a `field_width`, "#n" is where the nth field of that width starts.
uint64_t to_bit_offset(const Call& call, std::string_view word, uint32_t field_width = 0) {
  const bool in_fields = field_width != 0 && word.starts_with('#');
  int64_t offset = to_integer(word.substr(in_fields ? 1 : 0), errors::kBitOffset);
  if ((in_fields && __builtin_mul_overflow(offset, field_width, &offset)) || offset < 0 ||
      static_cast<uint64_t>(offset) / 8 >= call.settings().max_bulk_bytes) {
    throw CommandError(errors::kBitOffset);
  }
  return offset;
}

char byte_with_bit(const Call& call, const Value& string, uint64_t offset) {
  char byte = 0;
  bitmap::read_padded(call.db(), string, offset / 8, {&byte, 1});
  return byte;
}

char mask_of_bit(uint64_t offset) {
  return static_cast<char>(0x80 >> offset % 8);
}

void getbit(Call& call) {
  const uint64_t offset = to_bit_offset(call, call.arg(2));
  const Value string = call.look_up_string(call.key(1)).value_or(Value{});
  call.reply().boolean_integer((byte_with_bit(call, string, offset) & mask_of_bit(offset)) != 0);
}

void setbit(Call& call) {
  const uint64_t offset = to_bit_offset(call, call.arg(2));
  if (call.arg(3) != "0" && call.arg(3) != "1") throw CommandError(errors::kBitValue);
  const Value string = call.find_string(call.key(1)).value_or(Value{});
  const char old = byte_with_bit(call, string, offset);
  const char mask = mask_of_bit(offset);
  const auto byte = static_cast<char>(call.arg(3) == "1" ? old | mask : old & ~mask);
  if (byte != old || offset / 8 >= string.size) {
    call.db().write_at(call.key(1), offset / 8, {&byte, 1});
    call.notify(event_class::kString, "setbit", call.key(1));
  }
  call.reply().boolean_integer((old & mask) != 0);
}

uint64_t bits_in_unit(std::string_view unit) {
  if (is_keyword(unit, "bit")) return 1;
  if (is_keyword(unit, "byte")) return 8;
  throw CommandError(errors::kSyntax);
}

// From `start` to `stop` inclusive. Negative indexes count from the end, and stop at the first
// unit.
bitmap::BitRange to_bit_range(const Value& string, int64_t start, int64_t stop, uint64_t unit) {
  const uint64_t units = string.size * 8 / unit;
  const auto resolve = [&](int64_t index) -> uint64_t {
    return index < 0 ? std::max<int64_t>(static_cast<int64_t>(units) + index, 0) : index;
  };
  return {std::min(resolve(start), units) * unit, std::min(resolve(stop) + 1, units) * unit};
}

void bitcount(Call& call) {
  const auto string = call.look_up_string(call.key(1));
  if (!string) return call.reply().integer(0);
  bitmap::BitRange range{0, string->size * 8};
  if (call.size() == 3 || call.size() > 5) throw CommandError(errors::kSyntax);
  if (call.size() > 2) {
    const int64_t start = to_integer(call.arg(2));
    const int64_t stop = to_integer(call.arg(3));
    if (start < 0 && start > stop) return call.reply().integer(0);
    range = to_bit_range(*string, start, stop, call.size() == 5 ? bits_in_unit(call.arg(4)) : 8);
  }
  call.reply().integer(static_cast<int64_t>(bitmap::count_ones(call.db(), *string, range)));
}

void bitpos(Call& call) {
  const int64_t bit = to_integer(call.arg(2));
  if (bit != 0 && bit != 1) throw CommandError(errors::kSoughtBit);
  const auto string = call.look_up_string(call.key(1));
  if (!string) return call.reply().integer(bit == 1 ? -1 : 0);
  if (call.size() > 6) throw CommandError(errors::kSyntax);
  const int64_t start = call.size() > 3 ? to_integer(call.arg(3)) : 0;
  const uint64_t unit = call.size() == 6 ? bits_in_unit(call.arg(5)) : 8;
  const bool has_stop = call.size() > 4;
  const auto range = to_bit_range(*string, start, has_stop ? to_integer(call.arg(4)) : -1, unit);
  std::optional<uint64_t> found = bitmap::find_bit(call.db(), *string, range, bit == 1);
  // With no stop, zeros follow the string's end.
  if (!found && bit == 0 && !has_stop && range.first < range.end) found = range.end;
  call.reply().integer(found ? static_cast<int64_t>(*found) : -1);
}

bitmap::BitOperator to_bit_operator(std::string_view word) {
  if (is_keyword(word, "and")) return bitmap::BitOperator::all;
  if (is_keyword(word, "or")) return bitmap::BitOperator::any;
  if (is_keyword(word, "xor")) return bitmap::BitOperator::odd;
  if (is_keyword(word, "not")) return bitmap::BitOperator::invert;
  throw CommandError(errors::kSyntax);
}

void bitop(Call& call) {
  const bitmap::BitOperator operation = to_bit_operator(call.arg(1));
  if (operation == bitmap::BitOperator::invert && call.size() != 4) {
    throw CommandError(errors::kBitopNot);
  }
  std::vector<Value> sources;
  for (size_t i = 3; i < call.size(); ++i) {
    sources.push_back(call.look_up_string(call.key(i)).value_or(Value{}));
  }
  const uint64_t size = std::ranges::max(sources, {}, &Value::size).size;
  if (size > 0) {
    bitmap::combine(call.db(), operation, sources, call.key(2), size);
    call.notify(event_class::kString, "set", call.key(2));
  } else {
    delete_key(call, call.key(2));
  }
  call.reply().integer(static_cast<int64_t>(size));
}

struct FieldStep {
  enum class Action : uint8_t { get, set, add };

  Action action = Action::get;
  FieldOverflow overflow = FieldOverflow::wrap;
  BitField field;
  int64_t operand = 0;
};

FieldOverflow to_field_overflow(std::string_view word) {
  if (is_keyword(word, "wrap")) return FieldOverflow::wrap;
  if (is_keyword(word, "sat")) return FieldOverflow::saturate;
  if (is_keyword(word, "fail")) return FieldOverflow::fail;
  throw CommandError(errors::kOverflowType);
}

BitField next_bit_field(const Call& call, ArgParser& args) {
  const std::string_view type = args.next();
  const bool is_signed = type.starts_with('i');
  if (!is_signed && !type.starts_with('u')) throw CommandError(errors::kBitfieldType);
  const int64_t bits = to_integer(type.substr(1), errors::kBitfieldType);
  if (bits < 1 || bits > (is_signed ? 64 : 63)) throw CommandError(errors::kBitfieldType);
  const auto width = static_cast<uint32_t>(bits);
  return {to_bit_offset(call, args.next(), width), width, is_signed};
}

std::vector<FieldStep> parse_field_steps(const Call& call) {
  using enum FieldStep::Action;
  std::vector<FieldStep> steps;
  FieldOverflow overflow = FieldOverflow::wrap;
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (args.take("overflow", 1)) {
      overflow = to_field_overflow(args.next());
    } else if (args.take("get", 2)) {
      steps.push_back({get, overflow, next_bit_field(call, args)});
    } else if (args.take("set", 3)) {
      steps.push_back({set, overflow, next_bit_field(call, args), args.next_integer()});
    } else if (args.take("incrby", 3)) {
      steps.push_back({add, overflow, next_bit_field(call, args), args.next_integer()});
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return steps;
}

// Replies to the step. A write that does not fail returns whether it changed the field.
std::optional<bool> run_field_step(Reply& reply, FieldEditor& editor, const FieldStep& step) {
  const int64_t old = editor.get(step.field);
  if (step.action == FieldStep::Action::get) {
    reply.integer(old);
    return std::nullopt;
  }
  const bool adds = step.action == FieldStep::Action::add;
  const auto value = adds ? step.field.added(old, step.operand, step.overflow)
                          : step.field.assigned(step.operand, step.overflow);
  if (!value) {
    reply.null();
    return std::nullopt;
  }
  editor.set(step.field, *value);
  reply.integer(adds ? *value : old);
  return *value != old;
}

template <bool ReadOnly>
void bitfield(Call& call) {
  const std::vector<FieldStep> steps = parse_field_steps(call);
  std::vector<BitField> fields;
  uint64_t written_end = 0;
  for (const FieldStep& step : steps) {
    fields.push_back(step.field);
    if (step.action == FieldStep::Action::get) continue;
    if (ReadOnly) throw CommandError(errors::kBitfieldReadOnly);
    written_end = std::max(written_end, step.field.end_byte());
  }
  const Key key = call.key(1);
  const Value string =
      (written_end == 0 ? call.look_up_string(key) : call.find_string(key)).value_or(Value{});
  if (written_end > kMaxStringBytes) throw CommandError(errors::kStringTooLong);

  FieldEditor editor(call.db(), string, std::move(fields));
  call.reply().array(steps.size());
  bool notable = false;
  for (const FieldStep& step : steps) {
    const std::optional<bool> changed = run_field_step(call.reply(), editor, step);
    notable |= changed && (*changed || written_end > string.size);
  }
  // Even writes that fail make room for their fields.
  editor.store(key, written_end);
  if (notable || written_end > string.size) {
    call.notify(notable ? event_class::kString : event_class::kSilent, "setbit", key);
  }
}

uint32_t bitfield_key_use(Words words) {
  using namespace key_use;
  ArgParser args(words.subspan(2));
  while (!args.done()) {
    if (args.take("get", 2)) {
      args.next();
    } else if (!args.take("overflow", 1)) {
      return kRw | kAccess | kUpdate;
    }
    args.next();
  }
  return kRo | kAccess;
}

}  // namespace

void add_bitmap_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"bitmap", Scope::transaction, acl::kBitmap}, {
    {"getbit", 3, getbit, kReadOnly | kFast, {kRead}, "2.2.0", "key offset:integer",
     "Read one bit of a string"},
    {"setbit", 4, setbit, kGrows, {{kRw | kAccess | kUpdate}}, "2.2.0",
     "key offset:integer value:integer", "Write one bit of a string and return what it was"},
    {"bitcount", -2, bitcount, kReadOnly, {kRead}, "2.6.0",
     "key [start:integer end:integer [BYTE | BIT]]", "Count the ones in a string"},
    {"bitpos", -3, bitpos, kReadOnly, {kRead}, "2.8.7",
     "key bit:integer [start:integer [end:integer [BYTE | BIT]]]",
     "Find the first one or zero in a string"},
    {"bitop", -4, bitop, kGrows, {{kOw | kUpdate, 2}, {kRo | kAccess, 3, -1}}, "2.6.0",
     "(AND | OR | XOR | NOT) destkey:key key ...", "Combine strings bit by bit into another"},
    {"bitfield", -2, bitfield<false>, kGrows,
     {{kRw | kAccess | kUpdate | kVariable, 1, 0, 1, bitfield_key_use}}, "3.2.0",
     "key [GET=(encoding offset:integer) | OVERFLOW=(WRAP | SAT | FAIL) | "
     "SET=(encoding offset:integer value:integer) | "
     "INCRBY=(encoding offset:integer increment:integer)] ...",
     "Read, write and add to integers of any width inside a string"},
    {"bitfield_ro", -2, bitfield<true>, kReadOnly | kFast, {kRead}, "6.0.0",
     "key [GET=(encoding offset:integer)] ...", "Read integers of any width inside a string"},
  });
  // clang-format on
}

}  // namespace fusee
