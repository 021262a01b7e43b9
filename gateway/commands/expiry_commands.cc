#include <algorithm>

#include "gateway/commands/call.h"
#include "gateway/commands/deadline.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

struct Conditions {
  bool has_none = false;
  bool has_one = false;
  bool later = false;
  bool sooner = false;

  // No deadline counts as the latest of all.
  [[nodiscard]] bool allow(int64_t old_ms, int64_t new_ms) const {
    if (old_ms == kNoDeadline) return !has_one && !later;
    return !has_none && (!later || new_ms > old_ms) && (!sooner || new_ms < old_ms);
  }
};

Conditions parse_conditions(ArgParser args) {
  Conditions conditions;
  while (!args.done()) {
    if (args.take("nx")) {
      conditions.has_none = true;
    } else if (args.take("xx")) {
      conditions.has_one = true;
    } else if (args.take("gt")) {
      conditions.later = true;
    } else if (args.take("lt")) {
      conditions.sooner = true;
    } else {
      throw CommandError(fmt::format(errors::kUnsupportedOption, errors::excerpt(args.next())));
    }
  }
  if (conditions.has_none && (conditions.has_one || conditions.later || conditions.sooner)) {
    throw CommandError(errors::kNxWithOthers);
  }
  if (conditions.later && conditions.sooner) throw CommandError(errors::kGtWithLt);
  return conditions;
}

template <const TimeForm& Form>
void expire(Call& call) {
  const Conditions conditions = parse_conditions(ArgParser(call.args_from(3)));
  const int64_t deadline_ms = to_deadline(call, to_integer(call.arg(2)), Form);
  const auto value = call.db().find(call.key(1));
  const bool allowed = value && conditions.allow(value->deadline_ms, deadline_ms);
  if (allowed) expire_at(call, call.key(1), deadline_ms);
  call.reply().boolean_integer(allowed);
}

template <const TimeForm& Form>
void ttl(Call& call) {
  const auto value = call.glance_at(call.key(1));
  if (!value) return call.reply().integer(-2);
  if (value->deadline_ms == kNoDeadline) return call.reply().integer(-1);
  const int64_t origin_ms = Form.from_now ? call.db().now_ms() : 0;
  const int64_t ms = std::max<int64_t>(value->deadline_ms - origin_ms, 0);
  call.reply().integer(ms / Form.unit_ms + (ms % Form.unit_ms * 2 >= Form.unit_ms ? 1 : 0));
}

void persist(Call& call) {
  const auto value = call.db().find(call.key(1));
  call.reply().boolean_integer(value && remove_deadline(call, call.key(1), *value));
}

}  // namespace

void add_expiry_commands(CommandTable& table) {
  constexpr uint32_t kWrites = flag::kWrite | flag::kFast;
  constexpr uint32_t kReads = flag::kReadOnly | flag::kFast;
  constexpr KeySpec kChanged{key_use::kRw | key_use::kUpdate};
  constexpr KeySpec kRead{key_use::kRo | key_use::kAccess};
  // clang-format off
  table.add({"generic", Scope::transaction, acl::kKeyspace}, {
    {"expire", -3, expire<kSeconds>, kWrites, {kChanged}, "1.0.0",
     "key seconds:integer [NX | XX | GT | LT]", "Have a key removed after some seconds"},
    {"pexpire", -3, expire<kMilliseconds>, kWrites, {kChanged}, "2.6.0",
     "key milliseconds:integer [NX | XX | GT | LT]", "Have a key removed after some milliseconds"},
    {"expireat", -3, expire<kUnixSeconds>, kWrites, {kChanged}, "1.2.0",
     "key unix-time-seconds:unix-time [NX | XX | GT | LT]",
     "Have a key removed at a Unix time in seconds"},
    {"pexpireat", -3, expire<kUnixMilliseconds>, kWrites, {kChanged}, "2.6.0",
     "key unix-time-milliseconds:unix-time [NX | XX | GT | LT]",
     "Have a key removed at a Unix time in milliseconds"},
    {"persist", 2, persist, kWrites, {kChanged}, "2.2.0", "key", "Take a key's deadline away"},
    {"ttl", 2, ttl<kSeconds>, kReads, {kRead}, "1.0.0", "key",
     "Tell how many seconds a key has left"},
    {"pttl", 2, ttl<kMilliseconds>, kReads, {kRead}, "2.6.0", "key",
     "Tell how many milliseconds a key has left"},
    {"expiretime", 2, ttl<kUnixSeconds>, kReads, {kRead}, "7.0.0", "key",
     "Tell a key's deadline as a Unix time in seconds"},
    {"pexpiretime", 2, ttl<kUnixMilliseconds>, kReads, {kRead}, "7.0.0", "key",
     "Tell a key's deadline as a Unix time in milliseconds"},
  });
  // clang-format on
}

}  // namespace fusee
