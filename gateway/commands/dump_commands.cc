#include "gateway/commands/deadline.h"
#include "gateway/commands/families.h"
#include "gateway/rdb/payload.h"
#include "gateway/rdb/store.h"
#include "gateway/rdb/value_writer.h"

namespace fusee {
namespace {

constexpr errors::Text kBusyKey = "BUSYKEY Target key name already exists.";
constexpr errors::Text kNegativeTtl = "ERR Invalid TTL value, must be >= 0";
constexpr errors::Text kNegativeIdleTime = "ERR Invalid IDLETIME value, must be >= 0";
constexpr errors::Text kFrequencyRange = "ERR Invalid FREQ value, must be >= 0 and <= 255";
constexpr errors::Text kPayloadSeal = "ERR DUMP payload version or checksum are wrong";
constexpr errors::Text kPayloadFormat = "ERR Bad data format";

struct RestoreOptions {
  bool replaces = false;
  TimeForm time_form = kMilliseconds;
  RdbUsage usage;
};

void dump(Call& call) {
  const std::optional<Value> value = call.look_up(call.key(1));
  if (!value) return call.reply().null();
  std::string payload;
  RdbOutput output([&](uint64_t offset, std::string_view bytes) {
    call.reply().check_room(offset + bytes.size());
    payload += bytes;
  });
  output.tag(rdb_tag_of(*value));
  write_rdb_value(output, call.db(), *value);
  seal_rdb_payload(output);
  call.reply().bulk(payload);
}

RestoreOptions parse_restore_options(Words words) {
  RestoreOptions options;
  for (ArgParser args(words); !args.done();) {
    if (args.take("replace")) {
      options.replaces = true;
    } else if (args.take("absttl")) {
      options.time_form = kUnixMilliseconds;
    } else if (!options.usage.frequency && args.take("idletime", 1)) {
      const int64_t seconds = args.next_integer();
      if (seconds < 0) throw CommandError(kNegativeIdleTime);
      options.usage.idle_seconds = seconds;
    } else if (!options.usage.idle_seconds && args.take("freq", 1)) {
      const int64_t frequency = args.next_integer();
      if (frequency != static_cast<uint8_t>(frequency)) throw CommandError(kFrequencyRange);
      options.usage.frequency = static_cast<uint8_t>(frequency);
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return options;
}

// Stores nothing if the deadline has passed, or if the value has a flaw.
bool restore_value(const Call& call, std::string_view body, std::optional<int64_t> deadline_ms) {
  try {
    RdbInput input(body);
    const RdbTag tag = input.tag();
    // A first reading, since a string is written as it is read.
    const RdbMark start = input.mark();
    if (RdbValueVisitor ignoring; !read_rdb_value(input, tag, ignoring)) {
      throw CommandError(kPayloadFormat);
    }
    if (deadline_ms && *deadline_ms <= call.db().now_ms()) return false;
    input.rewind(start);
    return store_rdb_value(call.db(), call.key(1), deadline_ms.value_or(kNoDeadline), input, tag,
                           call.settings());
  } catch (const RdbError&) {
    throw CommandError(kPayloadFormat);
  }
}

void restore(Call& call) {
  const RestoreOptions options = parse_restore_options(call.args_from(4));
  const Key key = call.key(1);
  if (!options.replaces && call.db().find(key)) throw CommandError(kBusyKey);
  const int64_t time_ms = to_integer(call.arg(2));
  if (time_ms < 0) throw CommandError(kNegativeTtl);
  const std::optional<std::string_view> body = body_of_rdb_payload(call.arg(3));
  if (!body) throw CommandError(kPayloadSeal);
  std::optional<int64_t> deadline_ms;
  if (time_ms > 0) deadline_ms = to_deadline(call, time_ms, options.time_form);

  if (restore_value(call, *body, deadline_ms)) {
    store_rdb_usage(call.db(), key, options.usage, call.settings());
    call.notify(event_class::kGeneric, "restore", key);
  } else if (call.db().erase(key)) {
    call.notify(event_class::kGeneric, "del", key);
  }
  call.reply().ok();
}

}  // namespace

void add_dump_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  // clang-format off
  table.add({"generic", Scope::transaction, acl::kKeyspace}, {
    {"dump", 2, dump, kReadOnly, {{kRo | kAccess}}, "2.6.0", "key",
     "Give a key's value in the form that RESTORE takes"},
    {"restore", -4, restore, kWrite | kDenyOom, {{kOw | kUpdate}}, "2.6.0",
     "key ttl:integer serialized-value [REPLACE] [ABSTTL] [IDLETIME=seconds:integer] "
     "[FREQ=frequency:integer]",
     "Make a key from what DUMP gave, here or in Redis", acl::kDangerous},
  });
  // clang-format on
}

}  // namespace fusee
