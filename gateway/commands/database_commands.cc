#include <algorithm>
#include <limits>
#include <string>
#include <vector>

#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

constexpr uint64_t kKeysPerTurn = 1024;
constexpr uint64_t kCursorMask = (uint64_t{1} << 53) - 1;

struct Search {
  uint64_t cursor = 0;
  uint64_t count = 10;
  std::string_view pattern = "*";
  std::optional<std::string_view> type;
};

// Advances the cursor over about `count` keys, and lets other connections run in between.
std::vector<std::string> find_keys(const Call& call, Search& search) {
  std::vector<std::string> names;
  size_t bytes = 0;
  const auto visit = [&](std::string_view name, ValueType type) {
    if (search.type && !is_keyword(*search.type, type_name(type))) return;
    if (glob_matches(search.pattern, name)) bytes += names.emplace_back(name).size();
  };
  for (uint64_t left = search.count;;) {
    const uint64_t step = std::min(left, kKeysPerTurn);
    const uint32_t db = call.peer().db;
    search.cursor = call.in_transaction() ? call.db().scan(db, search.cursor, step, visit)
                                          : call.client().scan(db, search.cursor, step, visit);
    call.reply().check_room(bytes);
    left -= step;
    if (search.cursor == 0 || left == 0) return names;
    call.in_transaction() ? call.db().check() : call.gateway().scheduler.yield();
  }
}

void reply_with_names(Reply& reply, const std::vector<std::string>& names) {
  reply.array(names.size());
  for (const std::string& name : names) reply.bulk(name);
}

void scan(Call& call) {
  const auto cursor = parse_cursor(call.arg(1));
  if (!cursor) throw CommandError(errors::kCursor);
  Search search{.cursor = *cursor & kCursorMask};
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (args.take("count")) {
      const int64_t count = args.next_integer();
      if (count < 1) throw CommandError(errors::kSyntax);
      search.count = count;
    } else if (args.take("match")) {
      search.pattern = args.next();
    } else if (args.take("type")) {
      search.type = args.next();
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  const std::vector<std::string> names = find_keys(call, search);
  call.reply().array(2);
  call.reply().bulk(std::to_string(search.cursor));
  reply_with_names(call.reply(), names);
}

void keys(Call& call) {
  Search search{.count = std::numeric_limits<uint64_t>::max(), .pattern = call.arg(1)};
  std::vector<std::string> names = find_keys(call, search);
  // A scan repeats keys if the index grows under it.
  std::ranges::sort(names);
  names.erase(std::unique(names.begin(), names.end()), names.end());
  reply_with_names(call.reply(), names);
}

void randomkey(Call& call) {
  const uint32_t db = call.peer().db;
  const auto name = call.in_transaction() ? call.db().random_key(db) : call.client().random_key(db);
  name ? call.reply().bulk(*name) : call.reply().null();
}

void dbsize(Call& call) {
  const uint32_t db = call.peer().db;
  call.reply().integer(call.in_transaction() ? call.db().count_keys(db)
                                             : call.client().key_counts()[db].keys);
}

// Either way the keys are gone at once, and their memory is freed in the background.
void check_flush_mode(const Call& call) {
  ArgParser args(call.args_from(1));
  if (!args.take("async")) args.take("sync");
  args.expect_end();
}

void flushdb(Call& call) {
  check_flush_mode(call);
  call.in_transaction() ? call.db().flush(call.peer().db) : call.client().flush(call.peer().db);
  call.effects().databases_flushed = true;
  call.reply().ok();
}

void flushall(Call& call) {
  check_flush_mode(call);
  if (call.in_transaction()) {
    for (uint32_t db = 0; db < kDatabases; ++db) call.db().flush(db);
  } else {
    call.client().flush_all();
  }
  call.effects().databases_flushed = true;
  call.reply().ok();
}

int64_t to_index(std::string_view word, std::string_view error) {
  const int64_t index = to_integer(word, error);
  if (index != static_cast<int32_t>(index)) throw CommandError(error);
  return index;
}

void swapdb(Call& call) {
  const int64_t first_index = to_index(call.arg(1), errors::kFirstDb);
  const uint32_t second = checked_database(to_index(call.arg(2), errors::kSecondDb));
  const uint32_t first = checked_database(first_index);
  if (first != second) {
    call.in_transaction() ? call.db().swap(first, second) : call.client().swap(first, second);
    call.effects().databases_swapped = true;
  }
  call.reply().ok();
}

}  // namespace

void add_database_commands(CommandTable& table) {
  using namespace flag;
  // clang-format off
  table.add({"generic", Scope::either, acl::kKeyspace}, {
    {"scan", -2, scan, kReadOnly, {}, "2.8.0",
     "cursor:integer [MATCH=pattern:pattern] [COUNT=count:integer] [TYPE=type]",
     "List the database's keys a few at a time"},
    {"keys", 2, keys, kReadOnly, {}, "1.0.0", "pattern:pattern",
     "List every key that fits a pattern", acl::kDangerous},
    {"randomkey", 1, randomkey, kReadOnly, {}, "1.0.0", "", "Pick one of the database's keys"},
  });
  table.add({"server", Scope::either, acl::kKeyspace}, {
    {"dbsize", 1, dbsize, kReadOnly | kFast, {}, "1.0.0", "", "Count the database's keys"},
    {"flushdb", -1, flushdb, kWrite, {}, "1.0.0", "[ASYNC | SYNC]", "Empty the database",
     acl::kDangerous},
    {"flushall", -1, flushall, kWrite, {}, "1.0.0", "[ASYNC | SYNC]", "Empty every database",
     acl::kDangerous},
    {"swapdb", 3, swapdb, kWrite | kFast, {}, "4.0.0", "index1:integer index2:integer",
     "Exchange the contents of two databases", acl::kDangerous},
  });
  // clang-format on
}

}  // namespace fusee
