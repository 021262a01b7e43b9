#include "gateway/commands/families.h"
#include "gateway/commands/streams.h"

namespace fusee {
namespace {

struct GroupOptions {
  bool makes_stream = false;
  int64_t entries_read = GroupCursor::kUnknown;
};

GroupOptions parse_group_options(const Call& call, bool for_new_group) {
  GroupOptions options;
  for (ArgParser args(call.args_from(5)); !args.done();) {
    if (for_new_group && args.take("mkstream")) {
      options.makes_stream = true;
    } else if (args.take("entriesread", 1)) {
      options.entries_read = args.next_integer();
      if (options.entries_read < GroupCursor::kUnknown) throw CommandError(errors::kEntriesRead);
    } else {
      refuse_stream_subcommand(call);
    }
  }
  return options;
}

Stream stream_of_group(const Call& call) {
  const std::optional<Stream> stream = stream_in(call.db().find(call.key(2)));
  if (!stream) throw CommandError(errors::kGroupNeedsKey);
  return *stream;
}

void xgroup_create(Call& call) {
  const GroupOptions options = parse_group_options(call, true);
  const std::optional<Stream> found =
      options.makes_stream ? stream_in(call.db().find(call.key(2))) : stream_of_group(call);
  if (call.size() > 8) refuse_stream_subcommand(call);
  const StreamId last_id = found ? found->history().last_id : StreamId{};
  const StreamId start = call.arg(4) == "$" ? last_id : to_stream_id(call.arg(4));
  if (found && ConsumerGroup::find(*found, call.arg(3))) throw CommandError(errors::kGroupExists);
  const Stream stream(*find_or_create(call, call.key(2), ValueType::stream));
  ConsumerGroup::create(stream, call.arg(3), {start, options.entries_read});
  call.notify(event_class::kStream, "xgroup-create", call.key(2));
  call.reply().ok();
}

void xgroup_setid(Call& call) {
  const GroupOptions options = parse_group_options(call, false);
  const Stream stream = stream_of_group(call);
  ConsumerGroup group = group_of_subcommand(call, stream);
  if (call.size() > 7) refuse_stream_subcommand(call);
  group.set_cursor(
      {call.arg(4) == "$" ? stream.history().last_id : to_stream_id_or_end(call.arg(4)),
       options.entries_read});
  call.notify(event_class::kStream, "xgroup-setid", call.key(2));
  call.reply().ok();
}

void xgroup_destroy(Call& call) {
  std::optional<ConsumerGroup> group = ConsumerGroup::find(stream_of_group(call), call.arg(3));
  if (!group) return call.reply().integer(0);
  group->destroy();
  call.notify(event_class::kStream, "xgroup-destroy", call.key(2));
  call.reply().integer(1);
}

void xgroup_createconsumer(Call& call) {
  ConsumerGroup group = group_of_subcommand(call, stream_of_group(call));
  if (group.find_consumer(call.arg(4))) return call.reply().integer(0);
  meet_consumer(call, call.key(2), group, call.arg(4));
  call.reply().integer(1);
}

void xgroup_delconsumer(Call& call) {
  ConsumerGroup group = group_of_subcommand(call, stream_of_group(call));
  const std::optional<StreamConsumer> consumer = group.find_consumer(call.arg(4));
  if (!consumer) return call.reply().integer(0);
  const uint64_t dropped = group.erase_consumer(call.arg(4), consumer->serial);
  call.notify(event_class::kStream, "xgroup-delconsumer", call.key(2));
  call.reply().integer(static_cast<int64_t>(dropped));
}

}  // namespace

void add_stream_group_commands(CommandTable& table) {
  using namespace flag;
  using namespace key_use;
  constexpr KeySpec kGrown{kRw | kInsert, 2};
  constexpr KeySpec kShrunk{kRw | kDelete, 2};
  // clang-format off
  table.add({"stream", Scope::gateway}, {
    {"xgroup", -2, nullptr, 0, {}, "5.0.0", "", "Manage a stream's consumer groups"},
    {"xgroup|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands",
     acl::kStream},
  });
  table.add({"stream", Scope::transaction, acl::kStream}, {
    {"xgroup|create", -5, xgroup_create, kWrite | kDenyOom, {kGrown}, "5.0.0",
     "key group id [MKSTREAM] [ENTRIESREAD=entries-read:integer]",
     "Add a group that reads on from an ID"},
    {"xgroup|setid", -5, xgroup_setid, kWrite, {{kRw | kUpdate, 2}}, "5.0.0",
     "key group id [ENTRIESREAD=entries-read:integer]", "Make a group read on from another ID"},
    {"xgroup|destroy", 4, xgroup_destroy, kWrite, {kShrunk}, "5.0.0", "key group",
     "Remove a group, with its consumers and pending entries"},
    {"xgroup|createconsumer", 5, xgroup_createconsumer, kWrite | kDenyOom, {kGrown}, "6.2.0",
     "key group consumer", "Add a consumer to a group"},
    {"xgroup|delconsumer", 5, xgroup_delconsumer, kWrite, {kShrunk}, "5.0.0", "key group consumer",
     "Remove a consumer, with its pending entries"},
  });
  // clang-format on
}

}  // namespace fusee
