#include <fmt/core.h>

#include <cmath>

#include "gateway/commands/collections.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

MemberMap hash_to_read(const Call& call) {
  return MemberMap(look_up_collection(call, call.key(1), ValueType::hash));
}

MemberMap hash_if_any(const Call& call) {
  return MemberMap(find_collection(call, call.key(1), ValueType::hash));
}

// Takes fields and values in turn, and returns how many of the fields are new.
int64_t put_fields(const Call& call, Words pairs, std::string_view event = "hset") {
  if (pairs.size() % 2 != 0) throw CommandError(fmt::format(errors::kArity, call.command().name));
  MemberMap hash(find_or_create(call, call.key(1), ValueType::hash));
  const PackedLimits limits{call.settings().hash_packed_entries, call.settings().hash_packed_bytes};
  hash.prefetch(pairs, 2);
  int64_t added = 0;
  for (size_t i = 0; i < pairs.size(); i += 2) {
    added += hash.put(pairs[i], pairs[i + 1], limits) ? 1 : 0;
  }
  // Setting a field to what it holds is still a write.
  hash.collection()->touch();
  call.notify(event_class::kHash, event, call.key(1));
  return added;
}

void hset(Call& call) {
  call.reply().integer(put_fields(call, call.args_from(2)));
}

void hmset(Call& call) {
  put_fields(call, call.args_from(2));
  call.reply().ok();
}

void hsetnx(Call& call) {
  const bool present = hash_if_any(call).contains(call.arg(2));
  call.reply().integer(present ? 0 : put_fields(call, call.args_from(2)));
}

void hdel(Call& call) {
  remove_members(call, ValueType::hash, event_class::kHash, "hdel");
}

// A value too long to be a number comes back empty, which is no number either.
std::string number_in_field(const Call& call, size_t limit) {
  std::string text = "0";
  hash_if_any(call).find(call.arg(2), [&](Element& field) {
    text = field.value_size() <= limit ? field.value() : "";
  });
  return text;
}

void hincrby(Call& call) {
  const int64_t amount = to_integer(call.arg(3));
  int64_t number = to_integer(number_in_field(call, kMaxIntegerChars), errors::kHashNotInteger);
  if (__builtin_add_overflow(number, amount, &number)) throw CommandError(errors::kOverflow);
  const std::string text = std::to_string(number);
  put_fields(call, std::array<std::string_view, 2>{call.arg(2), text}, "hincrby");
  call.reply().integer(number);
}

void hincrbyfloat(Call& call) {
  const auto amount = parse_long_double(call.arg(3));
  if (!amount) throw CommandError(errors::kNotFloat);
  if (!std::isfinite(*amount)) throw CommandError(errors::kAmountNotFinite);
  const auto number = parse_long_double(number_in_field(call, kMaxFloatChars));
  if (!number) throw CommandError(errors::kHashNotFloat);
  const long double sum = *number + *amount;
  if (!std::isfinite(sum)) throw CommandError(errors::kNotFinite);
  const std::string text = format_long_double(sum);
  put_fields(call, std::array<std::string_view, 2>{call.arg(2), text}, "hincrbyfloat");
  call.reply().bulk(text);
}

void reply_with_fields(const Call& call, const MemberMap& hash) {
  for (const std::string_view name : call.args_from(2)) {
    if (!hash.find(name, [&](Element& field) { call.reply().bulk(field.value()); })) {
      call.reply().null();
    }
  }
}

void hget(Call& call) {
  reply_with_fields(call, hash_to_read(call));
}

void hmget(Call& call) {
  const MemberMap hash = hash_to_read(call);
  hash.prefetch(call.args_from(2));
  call.reply().array(call.size() - 2);
  reply_with_fields(call, hash);
}

void hexists(Call& call) {
  call.reply().boolean_integer(hash_to_read(call).contains(call.arg(2)));
}

void hlen(Call& call) {
  call.reply().integer(static_cast<int64_t>(hash_to_read(call).size()));
}

void hstrlen(Call& call) {
  uint64_t length = 0;
  hash_to_read(call).find(call.arg(2), [&](Element& field) { length = field.value_size(); });
  call.reply().integer(static_cast<int64_t>(length));
}

template <bool Names, bool Values>
void list_fields(Call& call) {
  const MemberMap hash = hash_to_read(call);
  Reply& reply = call.reply();
  (Names && Values) ? reply.map(hash.size()) : reply.array(hash.size());
  hash.for_each([&](Element& field) {
    if (Names) reply.bulk(field.name());
    if (Values) reply.bulk(field.value());
    return true;
  });
}

void hrandfield(Call& call) {
  reply_with_random_members(call, ValueType::hash, "withvalues",
                            [](Reply& reply, Element& field) { reply.bulk(field.value()); });
}

void hscan(Call& call) {
  scan_members(call, ValueType::hash,
               [](Element& field, std::string& /*buffer*/) { return field.value(); });
}

}  // namespace

void add_hash_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom | kFast;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"hash", Scope::transaction, acl::kHash}, {
    {"hset", -4, hset, kGrows, {{kRw | kUpdate}}, "2.0.0", "key (field value) ...",
     "Write fields and count the new ones"},
    {"hmset", -4, hmset, kGrows, {{kRw | kUpdate}}, "2.0.0", "key (field value) ...",
     "Write fields"},
    {"hsetnx", 4, hsetnx, kGrows, {{kRw | kInsert}}, "2.0.0", "key field value",
     "Write a field unless it is present"},
    {"hdel", -3, hdel, kWrite | kFast, {{kRw | kDelete}}, "2.0.0", "key field ...",
     "Remove fields"},
    {"hincrby", 4, hincrby, kGrows, {{kRw | kAccess | kUpdate}}, "2.0.0",
     "key field increment:integer", "Add to the integer in a field"},
    {"hincrbyfloat", 4, hincrbyfloat, kGrows, {{kRw | kAccess | kUpdate}}, "2.6.0",
     "key field increment:double", "Add to the decimal number in a field"},
    {"hget", 3, hget, kReadOnly | kFast, {kRead}, "2.0.0", "key field", "Read a field"},
    {"hmget", -3, hmget, kReadOnly | kFast, {kRead}, "2.0.0", "key field ...",
     "Read several fields"},
    {"hexists", 3, hexists, kReadOnly | kFast, {{kRo}}, "2.0.0", "key field",
     "Tell whether a field is present"},
    {"hlen", 2, hlen, kReadOnly | kFast, {{kRo}}, "2.0.0", "key", "Count a hash's fields"},
    {"hstrlen", 3, hstrlen, kReadOnly | kFast, {{kRo}}, "3.2.0", "key field",
     "Count the bytes in a field"},
    {"hgetall", 2, list_fields<true, true>, kReadOnly, {kRead}, "2.0.0", "key",
     "List a hash's fields with their values"},
    {"hkeys", 2, list_fields<true, false>, kReadOnly, {kRead}, "2.0.0", "key",
     "List a hash's fields"},
    {"hvals", 2, list_fields<false, true>, kReadOnly, {kRead}, "2.0.0", "key",
     "List a hash's values"},
    {"hrandfield", -2, hrandfield, kReadOnly, {kRead}, "6.2.0", "key [count:integer [WITHVALUES]]",
     "Pick fields at random"},
    {"hscan", -3, hscan, kReadOnly, {kRead}, "2.8.0",
     "key cursor:integer [MATCH=pattern:pattern] [COUNT=count:integer]",
     "List a hash's fields and values a few at a time"},
  });
  // clang-format on
}

}  // namespace fusee
