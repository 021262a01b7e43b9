#include <charconv>
#include <cmath>
#include <limits>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

// A value too long to be a number comes back empty, which is no number either.
std::string_view number_text(const Call& call, const std::optional<Value>& value, size_t limit) {
  if (!value) return "0";
  return value->size <= limit ? call.db().bytes(*value) : "";
}

void replace_number(const Call& call, const std::optional<Value>& old, std::string_view text) {
  call.db().put(call.key(1), text, old ? old->deadline_ms : kNoDeadline);
}

void add(Call& call, int64_t amount) {
  const auto value = call.find_string(call.key(1));
  int64_t number = to_integer(number_text(call, value, kMaxIntegerChars));
  if (__builtin_add_overflow(number, amount, &number)) throw CommandError(errors::kOverflow);
  std::array<char, kMaxIntegerChars> text{};
  char* end = std::to_chars(text.data(), text.data() + text.size(), number).ptr;
  replace_number(call, value, {text.data(), end});
  call.notify(event_class::kString, "incrby", call.key(1));
  call.reply().integer(number);
}

void incr(Call& call) {
  add(call, 1);
}

void decr(Call& call) {
  add(call, -1);
}

void incrby(Call& call) {
  add(call, to_integer(call.arg(2)));
}

void decrby(Call& call) {
  const int64_t amount = to_integer(call.arg(2));
  if (amount == std::numeric_limits<int64_t>::min()) throw CommandError(errors::kDecrementOverflow);
  add(call, -amount);
}

void incrbyfloat(Call& call) {
  const auto value = call.find_string(call.key(1));
  const auto number = parse_long_double(number_text(call, value, kMaxFloatChars));
  const auto amount = parse_long_double(call.arg(2));
  if (!number || !amount) throw CommandError(errors::kNotFloat);
  const long double sum = *number + *amount;
  if (!std::isfinite(sum)) throw CommandError(errors::kNotFinite);
  const std::string text = format_long_double(sum);
  replace_number(call, value, text);
  call.notify(event_class::kString, "incrbyfloat", call.key(1));
  call.reply().bulk(text);
}

}  // namespace

void add_counter_commands(CommandTable& table) {
  constexpr uint32_t kFlags = flag::kWrite | flag::kDenyOom | flag::kFast;
  constexpr KeySpec kKey{key_use::kRw | key_use::kAccess | key_use::kUpdate};
  // clang-format off
  table.add({"string", Scope::transaction, acl::kString}, {
    {"incr", 2, incr, kFlags, {kKey}, "1.0.0", "key", "Add one to an integer"},
    {"decr", 2, decr, kFlags, {kKey}, "1.0.0", "key", "Take one from an integer"},
    {"incrby", 3, incrby, kFlags, {kKey}, "1.0.0", "key increment:integer", "Add to an integer"},
    {"decrby", 3, decrby, kFlags, {kKey}, "1.0.0", "key decrement:integer", "Take from an integer"},
    {"incrbyfloat", 3, incrbyfloat, kFlags, {kKey}, "2.6.0", "key increment:double",
     "Add to a decimal number"},
  });
  // clang-format on
}

}  // namespace fusee
