#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/families.h"
#include "gateway/commands/streams.h"

namespace fusee {
namespace {

constexpr uint64_t kMaxStreamEntryBytes = uint64_t{1} << 30;

// The options that XADD and XTRIM share.
class TrimOptions {
 public:
  // False if the next word is none of them.
  bool take(ArgParser& args) {
    if (args.take("maxlen", 1)) {
      start_rule(args);
      trim_.max_length = to_count(args.next(), errors::kTrimLength);
    } else if (args.take("minid", 1)) {
      start_rule(args);
      trim_.min_id = to_stream_id(args.next());
    } else if (args.take("limit", 1)) {
      trim_.limit = to_count(args.next(), errors::kTrimLimit);
      has_limit_ = true;
    } else {
      return false;
    }
    return true;
  }

  // Nothing if no rule was given.
  std::optional<StreamTrim> finish(const Settings& settings, bool needs_rule) {
    if (!has_rule_ && trim_.limit != 0) throw CommandError(errors::kLimitWithoutTrim);
    if (!has_rule_ && needs_rule) throw CommandError(errors::kNoTrimRule);
    if (has_limit_ && !trim_.whole_nodes) throw CommandError(errors::kLimitOfExactTrim);
    if (!has_limit_) trim_.limit = default_limit(settings.stream_node_entries);
    return has_rule_ ? std::optional(trim_) : std::nullopt;
  }

 private:
  static uint64_t to_count(std::string_view word, std::string_view if_negative) {
    const int64_t count = to_integer(word);
    if (count < 0) throw CommandError(if_negative);
    return count;
  }

  // A hundred nodes, up to a million entries.
  static uint64_t default_limit(uint64_t node_entries) {
    return 100 * (node_entries == 0 ? 100 : std::min<uint64_t>(node_entries, 10'000));
  }

  void start_rule(ArgParser& args) {
    if (has_rule_) throw CommandError(errors::kTwoTrimRules);
    has_rule_ = true;
    trim_.whole_nodes = args.take("~", 1);
    if (!trim_.whole_nodes) args.take("=", 1);
  }

  StreamTrim trim_;
  bool has_rule_ = false;
  bool has_limit_ = false;
};

// The parts of a new entry's ID that the client has given.
struct WantedStreamId {
  std::optional<uint64_t> ms;
  std::optional<uint64_t> sequence;
};

WantedStreamId to_wanted_id(std::string_view word) {
  if (word == "*") return {};
  if (word.ends_with("-*") && word.find('-') == word.size() - 2) {
    return {to_stream_id(word.substr(0, word.size() - 2)).ms};
  }
  const StreamId id = to_stream_id(word);
  return {id.ms, id.sequence};
}

StreamId choose_entry_id(WantedStreamId wanted, StreamId last, int64_t now_ms) {
  const std::optional<StreamId> least = last.next();
  if (!least) throw CommandError(errors::kNoIdsLeft);
  if (!wanted.ms) return std::max(StreamId{static_cast<uint64_t>(now_ms)}, *least);
  const StreamId id{*wanted.ms,
                    wanted.sequence.value_or(*wanted.ms == last.ms ? least->sequence : 0)};
  if (id <= last) throw CommandError(errors::kOldEntryId);
  return id;
}

uint64_t trim_stream(const Call& call, Stream& stream, const std::optional<StreamTrim>& trim) {
  const uint64_t removed = trim ? stream.trim(*trim) : 0;
  if (removed > 0) call.notify(event_class::kStream, "xtrim", call.key(1));
  return removed;
}

void xadd(Call& call) {
  ArgParser args(call.args_from(2));
  TrimOptions options;
  bool may_create = true;
  while (true) {
    if (args.take("nomkstream")) {
      may_create = false;
    } else if (!options.take(args)) {
      break;
    }
  }
  const WantedStreamId wanted = args.done() ? WantedStreamId{} : to_wanted_id(args.next());
  const std::optional<StreamTrim> trim = options.finish(call.settings(), false);
  const Words fields = call.args_from(call.size() - args.remaining());
  if (fields.empty() || fields.size() % 2 != 0) {
    throw CommandError(fmt::format(errors::kArity, call.command().name));
  }
  if (wanted.ms == 0U && wanted.sequence == 0U) throw CommandError(errors::kZeroEntryId);

  const std::optional<Stream> found = stream_in(call.db().find(call.key(1)));
  if (!found && !may_create) return call.reply().null();
  const StreamId id =
      choose_entry_id(wanted, found ? found->history().last_id : StreamId{}, call.db().now_ms());
  uint64_t bytes = 0;
  for (const std::string_view text : fields) bytes += text.size();
  if (bytes > kMaxStreamEntryBytes) throw CommandError(errors::kEntryTooLarge);

  Stream stream = found ? *found : Stream(*find_or_create(call, call.key(1), ValueType::stream));
  stream.append(id, fields,
                {call.settings().stream_node_entries, call.settings().stream_node_bytes});
  call.notify(event_class::kStream, "xadd", call.key(1));
  trim_stream(call, stream, trim);
  write_stream_id(call.reply(), id);
}

void xtrim(Call& call) {
  TrimOptions options;
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (!options.take(args)) throw CommandError(errors::kSyntax);
  }
  const std::optional<StreamTrim> trim = options.finish(call.settings(), true);
  std::optional<Stream> stream = stream_in(call.db().find(call.key(1)));
  call.reply().integer(stream ? static_cast<int64_t>(trim_stream(call, *stream, trim)) : 0);
}

void xdel(Call& call) {
  std::optional<Stream> stream = stream_in(call.db().find(call.key(1)));
  if (!stream) return call.reply().integer(0);
  const std::vector<StreamId> ids = to_stream_ids(call.args_from(2));
  stream->entries().prefetch(ids);
  int64_t deleted = 0;
  for (const StreamId id : ids) deleted += stream->erase(id) ? 1 : 0;
  if (deleted > 0) call.notify(event_class::kStream, "xdel", call.key(1));
  call.reply().integer(deleted);
}

void xlen(Call& call) {
  const std::optional<Stream> stream = stream_in(call.look_up(call.key(1)));
  call.reply().integer(stream ? static_cast<int64_t>(stream->size()) : 0);
}

template <Direction Way>
void xrange(Call& call) {
  constexpr bool kForward = Way == Direction::forward;
  const StreamInterval ids =
      to_stream_interval(call.arg(kForward ? 2 : 3), call.arg(kForward ? 3 : 2));
  uint64_t wanted = kEveryEntry;
  ArgParser args(call.args_from(4));
  while (args.take("count", 1)) wanted = std::max<int64_t>(args.next_integer(), 0);
  args.expect_end();
  const std::optional<Stream> stream = stream_in(call.look_up(call.key(1)));
  if (!stream) return call.reply().array(0);
  if (wanted == 0) return call.reply().null_array();
  const uint64_t first = stream->entries().seek(ids.first).rank;
  const uint64_t end = std::max(first, stream->entries().rank_after(ids.last));
  const uint64_t count = std::min(wanted, end - first);
  write_stream_entries(call.reply(), *stream, {kForward ? first : end - count, count}, Way);
}

void xsetid(Call& call) {
  const StreamId last_id = to_stream_id(call.arg(2));
  std::optional<uint64_t> entries_added;
  StreamId max_deleted_id;
  for (ArgParser args(call.args_from(3)); !args.done();) {
    if (args.take("entriesadded", 1)) {
      const int64_t count = args.next_integer();
      if (count < 0) throw CommandError(errors::kEntriesAdded);
      entries_added = count;
    } else if (args.take("maxdeletedid", 1)) {
      max_deleted_id = to_stream_id(args.next());
      if (last_id < max_deleted_id) throw CommandError(errors::kIdBelowDeleted);
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  Stream stream = existing_stream_in(call.db().find(call.key(1)));
  if (stream.entries().rank_after(last_id) < stream.size()) throw CommandError(errors::kIdBelowTop);
  if (entries_added && *entries_added < stream.size())
    throw CommandError(errors::kAddedBelowLength);
  const StreamHistory old = stream.history();
  stream.set_history({last_id, max_deleted_id != StreamId{} ? max_deleted_id : old.max_deleted_id,
                      entries_added.value_or(old.entries_added)});
  call.notify(event_class::kStream, "xsetid", call.key(1));
  call.reply().ok();
}

}  // namespace

void add_stream_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr KeySpec kRead{kRo | kAccess};
  // clang-format off
  table.add({"stream", Scope::transaction, acl::kStream}, {
    {"xadd", -5, xadd, kWrite | kDenyOom | kFast, {{kRw | kUpdate}}, "5.0.0",
     "key [NOMKSTREAM] [(MAXLEN | MINID) [operator] threshold [LIMIT=count:integer]] id "
     "(field value) ...",
     "Put an entry at a stream's end"},
    {"xtrim", -4, xtrim, kWrite, {{kRw | kDelete}}, "5.0.0",
     "key (MAXLEN | MINID) [operator] threshold [LIMIT=count:integer]",
     "Take a stream's oldest entries out"},
    {"xdel", -3, xdel, kWrite | kFast, {{kRw | kDelete}}, "5.0.0", "key id ...",
     "Take entries out of a stream"},
    {"xlen", 2, xlen, kReadOnly | kFast, {{kRo}}, "5.0.0", "key", "Count a stream's entries"},
    {"xrange", -4, xrange<Direction::forward>, kReadOnly, {kRead}, "5.0.0",
     "key start end [COUNT=count:integer]", "Read the entries between two IDs"},
    {"xrevrange", -4, xrange<Direction::backward>, kReadOnly, {kRead}, "5.0.0",
     "key end start [COUNT=count:integer]", "Read the entries between two IDs, newest first"},
    {"xsetid", -3, xsetid, kWrite | kDenyOom | kFast, {{kRw | kUpdate}}, "5.0.0",
     "key last-id [ENTRIESADDED=entries-added:integer] [MAXDELETEDID=max-deleted-id]",
     "Set what a stream remembers of its past"},
  });
  // clang-format on
  add_stream_read_commands(table);
  add_stream_group_commands(table);
  add_stream_pending_commands(table);
  add_stream_info_commands(table);
}

}  // namespace fusee
