#include <algorithm>

#include "gateway/commands/call.h"
#include "gateway/commands/deadline.h"
#include "gateway/commands/deletion.h"
#include "gateway/commands/families.h"

namespace fusee {
namespace {

int64_t positive_deadline(const Call& call, std::string_view word, TimeForm form) {
  const int64_t amount = to_integer(word);
  if (amount <= 0) refuse_expire_time(call);
  return to_deadline(call, amount, form);
}

// EX, PX, EXAT or PXAT. The same one may be repeated, and only its last value is read.
struct ExpiryOption {
  std::optional<TimeForm> form;
  std::string_view amount;

  bool take(ArgParser& args) {
    return take(args, "ex", kSeconds) || take(args, "px", kMilliseconds) ||
           take(args, "exat", kUnixSeconds) || take(args, "pxat", kUnixMilliseconds);
  }
  bool take(ArgParser& args, std::string_view keyword, TimeForm wanted) {
    if ((form && form != wanted) || !args.take(keyword)) return false;
    form = wanted;
    amount = args.next();
    return true;
  }
  [[nodiscard]] int64_t deadline_ms(const Call& call) const {
    return form ? positive_deadline(call, amount, *form) : kNoDeadline;
  }
};

struct SetOptions {
  bool if_absent = false;
  bool if_present = false;
  bool get = false;
  bool keep_deadline = false;
  ExpiryOption expiry;
};

SetOptions parse_set_options(ArgParser args) {
  SetOptions options;
  while (!args.done()) {
    if (args.take("nx")) {
      options.if_absent = true;
    } else if (args.take("xx")) {
      options.if_present = true;
    } else if (args.take("get")) {
      options.get = true;
    } else if (args.take("keepttl")) {
      options.keep_deadline = true;
    } else if (!options.expiry.take(args)) {
      throw CommandError(errors::kSyntax);
    }
  }
  if ((options.if_absent && options.if_present) || (options.keep_deadline && options.expiry.form)) {
    throw CommandError(errors::kSyntax);
  }
  return options;
}

void store_string(const Call& call, Key key, std::string_view bytes,
                  int64_t deadline_ms = kNoDeadline) {
  call.db().put(key, bytes, deadline_ms);
  call.notify(event_class::kString, "set", key);
}

void set_with_options(Call& call) {
  const SetOptions options = parse_set_options(ArgParser(call.args_from(3)));
  int64_t deadline_ms = options.expiry.deadline_ms(call);
  std::optional<Value> old;
  if (options.get) {
    old = call.look_up_string(call.key(1));
    call.reply_with(old);
  } else if (options.if_absent || options.if_present || options.keep_deadline) {
    old = call.db().find(call.key(1));
  }
  const bool allowed = old ? !options.if_absent : !options.if_present;
  if (options.keep_deadline && old) deadline_ms = old->deadline_ms;
  if (allowed) store_string(call, call.key(1), call.arg(2), deadline_ms);
  if (allowed && options.expiry.form) call.notify(event_class::kGeneric, "expire", call.key(1));
  if (!options.get) allowed ? call.reply().ok() : call.reply().null();
}

// A write that reads nothing cannot conflict, so the plain forms never call find().
void set(Call& call) {
  if (call.size() > 3) return set_with_options(call);
  store_string(call, call.key(1), call.arg(2));
  call.reply().ok();
}

uint32_t set_key_use(Words words) {
  using namespace key_use;
  const bool reads = std::ranges::any_of(
      words.subspan(3), [](std::string_view word) { return is_keyword(word, "get"); });
  return reads ? kRw | kAccess | kUpdate : kOw | kUpdate;
}

template <const TimeForm& Form>
void setex(Call& call) {
  store_string(call, call.key(1), call.arg(3), positive_deadline(call, call.arg(2), Form));
  call.notify(event_class::kGeneric, "expire", call.key(1));
  call.reply().ok();
}

void setnx(Call& call) {
  const bool absent = !call.db().find(call.key(1));
  if (absent) store_string(call, call.key(1), call.arg(2));
  call.reply().boolean_integer(absent);
}

void get(Call& call) {
  call.reply_with(call.look_up_string(call.key(1)));
}

void getset(Call& call) {
  get(call);
  store_string(call, call.key(1), call.arg(2));
}

void getdel(Call& call) {
  get(call);
  delete_key(call, call.key(1));
}

void getex(Call& call) {
  ExpiryOption expiry;
  bool persist = false;
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (!expiry.form && args.take("persist")) {
      persist = true;
    } else if (persist || !expiry.take(args)) {
      throw CommandError(errors::kSyntax);
    }
  }
  const auto value = call.look_up_string(call.key(1));
  if (!value) return call.reply().null();
  const int64_t deadline_ms = expiry.deadline_ms(call);
  call.reply_with(value);
  if (expiry.form) {
    expire_at(call, call.key(1), deadline_ms);
  } else if (persist) {
    remove_deadline(call, call.key(1), *value);
  }
}

void mget(Call& call) {
  call.reply().array(call.size() - 1);
  for (size_t i = 1; i < call.size(); ++i) {
    const auto value = call.look_up(call.key(i));
    value && value->type == ValueType::string ? call.reply_with(value) : call.reply().null();
  }
}

void expect_pairs(const Call& call) {
  if (call.size() % 2 == 0) throw CommandError(fmt::format(errors::kArity, call.command().name));
}

void put_pairs(const Call& call) {
  for (size_t i = 1; i < call.size(); i += 2) store_string(call, call.key(i), call.arg(i + 1));
}

void mset(Call& call) {
  expect_pairs(call);
  put_pairs(call);
  call.reply().ok();
}

void msetnx(Call& call) {
  expect_pairs(call);
  for (size_t i = 1; i < call.size(); i += 2) {
    if (call.db().find(call.key(i))) return call.reply().integer(0);
  }
  put_pairs(call);
  call.reply().integer(1);
}

int64_t length_of(const std::optional<Value>& value) {
  return value ? static_cast<int64_t>(value->size) : 0;
}

void string_length(Call& call) {
  call.reply().integer(length_of(call.look_up_string(call.key(1))));
}

// Returns where the written bytes end.
int64_t write_within_limit(const Call& call, uint64_t offset, std::string_view bytes) {
  const uint64_t end = offset + bytes.size();
  if (end > call.settings().max_bulk_bytes) throw CommandError(errors::kStringTooLong);
  call.db().write_at(call.key(1), offset, bytes);
  return static_cast<int64_t>(end);
}

void append(Call& call) {
  const auto value = call.find_string(call.key(1));
  if (!value) call.db().put(call.key(1), call.arg(2));
  call.reply().integer(value ? write_within_limit(call, value->size, call.arg(2))
                             : std::ssize(call.arg(2)));
  call.notify(event_class::kString, "append", call.key(1));
}

void setrange(Call& call) {
  const int64_t offset = to_integer(call.arg(2));
  if (offset < 0) throw CommandError(errors::kOffsetRange);
  const int64_t length = length_of(call.find_string(call.key(1)));
  if (call.arg(3).empty()) return call.reply().integer(length);
  call.reply().integer(std::max(length, write_within_limit(call, offset, call.arg(3))));
  call.notify(event_class::kString, "setrange", call.key(1));
}

void getrange(Call& call) {
  const int64_t start = to_integer(call.arg(2));
  const int64_t end = to_integer(call.arg(3));
  const auto value = call.look_up_string(call.key(1));
  if (!value || (end < 0 && start < 0 && start > end)) return call.reply().bulk("");
  const int64_t length = length_of(value);
  const auto resolve = [&](int64_t at) { return at < 0 ? std::max<int64_t>(length + at, 0) : at; };
  const int64_t first = resolve(start);
  const int64_t last = std::min(resolve(end), length - 1);
  if (first > last) return call.reply().bulk("");
  call.db().read(*value, first, call.reply().bulk_space(last - first + 1));
}

}  // namespace

void add_string_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr uint32_t kGrows = kWrite | kDenyOom;
  // clang-format off
  table.add({"string", Scope::transaction, acl::kString}, {
    {"get", 2, get, kReadOnly | kFast, {{kRo | kAccess}}, "1.0.0", "key",
     "Read a string"},
    {"set", -3, set, kGrows, {{kRw | kAccess | kUpdate | kVariable, 1, 0, 1, set_key_use}}, "1.0.0",
     "key value [NX | XX] [GET] [EX=seconds:integer | PX=milliseconds:integer | "
     "EXAT=unix-time-seconds:unix-time | PXAT=unix-time-milliseconds:unix-time | KEEPTTL]",
     "Store a string, replacing whatever the key holds"},
    {"setnx", 3, setnx, kGrows | kFast, {{kOw | kInsert}}, "1.0.0", "key value",
     "Store a string unless the key exists"},
    {"setex", 4, setex<kSeconds>, kGrows, {{kOw | kUpdate}}, "2.0.0", "key seconds:integer value",
     "Store a string that lasts for some seconds"},
    {"psetex", 4, setex<kMilliseconds>, kGrows, {{kOw | kUpdate}}, "2.6.0",
     "key milliseconds:integer value", "Store a string that lasts for some milliseconds"},
    {"getset", 3, getset, kGrows | kFast, {{kRw | kAccess | kUpdate}}, "1.0.0", "key value",
     "Store a string and return the one that it replaces"},
    {"getdel", 2, getdel, kWrite | kFast, {{kRw | kAccess | kDelete}}, "6.2.0", "key",
     "Read a string and remove it"},
    {"getex", -2, getex, kWrite | kFast, {{kRw | kAccess | kUpdate}}, "6.2.0",
     "key [EX=seconds:integer | PX=milliseconds:integer | EXAT=unix-time-seconds:unix-time | "
     "PXAT=unix-time-milliseconds:unix-time | PERSIST]",
     "Read a string and change when it expires"},
    {"mget", -2, mget, kReadOnly | kFast, {{kRo | kAccess, 1, -1}}, "1.0.0", "key ...",
     "Read several strings at one instant"},
    {"mset", -3, mset, kGrows, {{kOw | kUpdate, 1, -1, 2}}, "1.0.1", "(key value) ...",
     "Store several strings at one instant"},
    {"msetnx", -3, msetnx, kGrows, {{kOw | kInsert, 1, -1, 2}}, "1.0.1", "(key value) ...",
     "Store several strings, or none if any of the keys exists"},
    {"strlen", 2, string_length, kReadOnly | kFast, {{kRo}}, "2.2.0", "key",
     "Count the bytes of a string"},
    {"append", 3, append, kGrows | kFast, {{kRw | kInsert}}, "2.0.0", "key value",
     "Add bytes to the end of a string"},
    {"setrange", 4, setrange, kGrows, {{kRw | kUpdate}}, "2.2.0", "key offset:integer value",
     "Write bytes into a string, padding it with zeros as needed"},
    {"getrange", 4, getrange, kReadOnly, {{kRo | kAccess}}, "2.4.0",
     "key start:integer end:integer", "Read a part of a string"},
    {"substr", 4, getrange, kReadOnly, {{kRo | kAccess}}, "1.0.0",
     "key start:integer end:integer", "The older name of GETRANGE"},
  });
  // clang-format on
}

}  // namespace fusee
