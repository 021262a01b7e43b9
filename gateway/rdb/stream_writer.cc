#include "gateway/rdb/stream_writer.h"

#include <algorithm>
#include <vector>

#include "gateway/rdb/listpack.h"
#include "gateway/types/stream_groups.h"

namespace fusee {
namespace {

// One node, based on its first entry.
class RdbStreamNodeBuilder {
 public:
  explicit RdbStreamNodeBuilder(uint64_t entries) {
    add_number(entries);
    add_number(0);
  }

  void add(const StreamEntry& entry) {
    if (base_ == StreamId{}) start_with(entry);
    StreamFields fields = entry.fields();
    const bool shares_names = has_own_names(fields);
    listpack_.add(shares_names ? kEntrySharesNames : 0);
    add_number(entry.id.ms - base_.ms);
    add_number(entry.id.sequence - base_.sequence);
    if (!shares_names) add_number(fields.size() / 2);
    while (!fields.done()) {
      const std::string_view name = fields.next();
      if (!shares_names) listpack_.add(name);
      listpack_.add(fields.next());
    }
    add_number(shares_names ? 3 + names_.size() : 4 + fields.size());
  }

  void write(RdbOutput& output) {
    output.string(base_.key());
    output.string(listpack_.finish());
  }

 private:
  void add_number(uint64_t number) { listpack_.add(static_cast<int64_t>(number)); }

  void start_with(const StreamEntry& entry) {
    base_ = entry.id;
    StreamFields fields = entry.fields();
    add_number(fields.size() / 2);
    for (; !fields.done(); fields.next()) listpack_.add(names_.emplace_back(fields.next()));
    add_number(0);
  }

  [[nodiscard]] bool has_own_names(StreamFields fields) const {
    if (fields.size() != 2 * names_.size()) return false;
    for (const std::string& name : names_) {
      if (fields.next() != name) return false;
      fields.next();
    }
    return true;
  }

  ListpackBuilder listpack_;
  StreamId base_;
  std::vector<std::string> names_;
};

void write_rdb_stream_nodes(RdbOutput& output, const Stream& stream) {
  // Trimming can leave the first node without entries.
  const uint64_t nodes = stream.nodes().size();
  output.length(nodes - (nodes > 0 && stream.entries_before_node(1) == 0 ? 1 : 0));
  uint64_t first = 0;
  const auto write_up_to = [&](uint64_t end) {
    if (end == first) return;
    RdbStreamNodeBuilder node(end - first);
    stream.entries().read(first, end - first, Direction::forward,
                          [&](const StreamEntry& entry) { node.add(entry); });
    node.write(output);
    first = end;
  };
  stream.nodes().for_each(
      [&](const StreamNodes::Node& node) { write_up_to(stream.entries().seek(node.first).rank); });
  write_up_to(stream.size());
}

void write_rdb_stream_id(RdbOutput& output, StreamId id) {
  output.length(id.ms);
  output.length(id.sequence);
}

void write_rdb_stream_group(RdbOutput& output, const ConsumerGroup& group) {
  output.string(group.name());
  write_rdb_stream_id(output, group.cursor().last_delivered);
  output.length(static_cast<uint64_t>(group.cursor().entries_read));
  output.length(group.pending_count());
  group.visit_pending({}, [&](const PendingEntry& entry) {
    output.raw(entry.id.key());
    output.little_endian(static_cast<uint64_t>(entry.delivered_ms), sizeof entry.delivered_ms);
    output.length(entry.deliveries);
    return true;
  });
  output.length(group.consumer_count());
  group.for_each_consumer([&](std::string_view name, const StreamConsumer& consumer) {
    output.string(name);
    output.little_endian(static_cast<uint64_t>(consumer.seen_ms), sizeof consumer.seen_ms);
    output.length(group.pending_count(consumer.serial));
    group.visit_owned(consumer.serial, {}, [&](StreamId id) {
      output.raw(id.key());
      return true;
    });
  });
}

}  // namespace

void write_rdb_stream(RdbOutput& output, const Stream& stream) {
  write_rdb_stream_nodes(output, stream);
  const StreamHistory history = stream.history();
  output.length(stream.size());
  for (const StreamId id : {history.last_id, stream.first_id(), history.max_deleted_id}) {
    write_rdb_stream_id(output, id);
  }
  output.length(history.entries_added);
  output.length(ConsumerGroup::count(stream));
  ConsumerGroup::for_each(
      stream, [&](const ConsumerGroup& group) { write_rdb_stream_group(output, group); });
}

}  // namespace fusee
