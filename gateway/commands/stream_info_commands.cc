#include <algorithm>

#include "gateway/commands/families.h"
#include "gateway/commands/streams.h"

namespace fusee {
namespace {

constexpr uint64_t kDefaultListedEntries = 10;

Reply& labelled(Reply& reply, std::string_view name) {
  reply.bulk(name);
  return reply;
}

void write_labelled_count(Reply& reply, std::string_view name, uint64_t count) {
  labelled(reply, name).integer(static_cast<int64_t>(count));
}

// Three fields.
void write_group_progress(Reply& reply, const ConsumerGroup& group) {
  const GroupCursor cursor = group.cursor();
  write_stream_id(labelled(reply, "last-delivered-id"), cursor.last_delivered);
  reply.bulk("entries-read");
  cursor.entries_read != GroupCursor::kUnknown ? reply.integer(cursor.entries_read) : reply.null();
  const std::optional<int64_t> lag = StreamOdometer(group.stream()).lag(cursor);
  reply.bulk("lag");
  lag ? reply.integer(*lag) : reply.null();
}

// Two fields, for one owner or for the whole group.
void write_pending_list(Reply& reply, const ConsumerGroup& group, std::optional<uint64_t> owner,
                        uint64_t most) {
  const uint64_t count = owner ? group.pending_count(*owner) : group.pending_count();
  uint64_t left = std::min(count, most);
  write_labelled_count(reply, "pel-count", count);
  labelled(reply, "pending").array(left);
  const auto write = [&](const PendingEntry& entry) {
    reply.array(owner ? 3 : 4);
    write_stream_id(reply, entry.id);
    if (!owner) reply.bulk(group.consumer_name(entry.owner));
    reply.integer(entry.delivered_ms);
    reply.integer(static_cast<int64_t>(entry.deliveries));
    return --left > 0;
  };
  owner ? group.visit_pending(*owner, {}, write) : group.visit_pending({}, write);
}

void write_full_group(Reply& reply, const ConsumerGroup& group, uint64_t most) {
  reply.map(7);
  labelled(reply, "name").bulk(group.name());
  write_group_progress(reply, group);
  write_pending_list(reply, group, std::nullopt, most);
  labelled(reply, "consumers").array(group.consumer_count());
  group.for_each_consumer([&](std::string_view name, const StreamConsumer& consumer) {
    reply.map(4);
    labelled(reply, "name").bulk(name);
    labelled(reply, "seen-time").integer(consumer.seen_ms);
    write_pending_list(reply, group, consumer.serial, most);
  });
}

// Seven fields.
void write_stream_facts(Reply& reply, const Stream& stream) {
  const StreamHistory history = stream.history();
  write_labelled_count(reply, "length", stream.size());
  write_labelled_count(reply, "radix-tree-keys", stream.nodes().size());
  // There is no radix tree. This is the least that one with those keys could have.
  write_labelled_count(reply, "radix-tree-nodes", stream.nodes().size() + 1);
  write_stream_id(labelled(reply, "last-generated-id"), history.last_id);
  write_stream_id(labelled(reply, "max-deleted-entry-id"), history.max_deleted_id);
  write_labelled_count(reply, "entries-added", history.entries_added);
  write_stream_id(labelled(reply, "recorded-first-entry-id"), stream.first_id());
}

void write_entry_if_any(Reply& reply, const Stream& stream, uint64_t rank) {
  if (rank >= stream.size()) return reply.null();
  stream.entries().read(rank, 1, Direction::forward,
                        [&](const StreamEntry& entry) { write_stream_entry(reply, entry); });
}

void write_full_stream(const Call& call, const Stream& stream) {
  ArgParser args(call.args_from(3));
  if (!args.take("full")) refuse_stream_subcommand(call);
  uint64_t most = kDefaultListedEntries;
  if (args.remaining() == 2 && args.take("count")) {
    const int64_t count = args.next_integer();
    if (count >= 0) most = count == 0 ? kEveryEntry : count;
  }
  if (!args.done()) refuse_stream_subcommand(call);
  Reply& reply = call.reply();
  reply.map(9);
  write_stream_facts(reply, stream);
  write_stream_entries(labelled(reply, "entries"), stream, {0, std::min(most, stream.size())});
  labelled(reply, "groups").array(ConsumerGroup::count(stream));
  ConsumerGroup::for_each(
      stream, [&](const ConsumerGroup& group) { write_full_group(reply, group, most); });
}

void xinfo_stream(Call& call) {
  const Stream stream = existing_stream_in(call.look_up(call.key(2)));
  if (call.size() > 3) return write_full_stream(call, stream);
  Reply& reply = call.reply();
  reply.map(10);
  write_stream_facts(reply, stream);
  write_labelled_count(reply, "groups", ConsumerGroup::count(stream));
  write_entry_if_any(labelled(reply, "first-entry"), stream, 0);
  write_entry_if_any(labelled(reply, "last-entry"), stream, stream.size() - 1);
}

void xinfo_groups(Call& call) {
  const Stream stream = existing_stream_in(call.look_up(call.key(2)));
  Reply& reply = call.reply();
  reply.array(ConsumerGroup::count(stream));
  ConsumerGroup::for_each(stream, [&](const ConsumerGroup& group) {
    reply.map(6);
    labelled(reply, "name").bulk(group.name());
    write_labelled_count(reply, "consumers", group.consumer_count());
    write_labelled_count(reply, "pending", group.pending_count());
    write_group_progress(reply, group);
  });
}

void xinfo_consumers(Call& call) {
  const ConsumerGroup group =
      group_of_subcommand(call, existing_stream_in(call.look_up(call.key(2))));
  Reply& reply = call.reply();
  reply.array(group.consumer_count());
  group.for_each_consumer([&](std::string_view name, const StreamConsumer& consumer) {
    reply.map(3);
    labelled(reply, "name").bulk(name);
    write_labelled_count(reply, "pending", group.pending_count(consumer.serial));
    labelled(reply, "idle").integer(idle_ms_since(call, consumer.seen_ms));
  });
}

}  // namespace

void add_stream_info_commands(CommandTable& table) {
  using namespace flag;
  constexpr KeySpec kKey{key_use::kRo | key_use::kAccess, 2};
  // clang-format off
  table.add({"stream", Scope::gateway}, {
    {"xinfo", -2, nullptr, 0, {}, "5.0.0", "", "Describe a stream and its readers"},
    {"xinfo|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands",
     acl::kStream},
  });
  table.add({"stream", Scope::transaction, acl::kStream}, {
    {"xinfo|stream", -3, xinfo_stream, kReadOnly, {kKey}, "5.0.0",
     "key [FULL [COUNT=count:integer]]", "Describe a stream, briefly or with all its groups"},
    {"xinfo|groups", 3, xinfo_groups, kReadOnly, {kKey}, "5.0.0", "key",
     "List a stream's groups and how far they have read"},
    {"xinfo|consumers", 4, xinfo_consumers, kReadOnly, {kKey}, "5.0.0", "key group",
     "List a group's consumers"},
  });
  // clang-format on
}

}  // namespace fusee
