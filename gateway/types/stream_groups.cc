#include "gateway/types/stream_groups.h"

#include <algorithm>

namespace fusee {
namespace {

using stream_layout::bytes_of;
using stream_layout::record_in;

constexpr std::string_view kGroupPrefix{"\0\0\0\0\0\0\0\0", sizeof(uint64_t)};

struct TreeSlice {
  Tree& tree;
  uint64_t first = 0;
  uint64_t end = 0;

  [[nodiscard]] uint64_t size() const { return end > first ? end - first : 0; }
  void visit(Tree::Visitor visitor) const {
    tree.visit(first, size(), Direction::forward, visitor);
  }
  void erase() const { tree.erase(first, size()); }
};

TreeSlice slice_with(Tree& tree, std::string_view prefix) {
  return {tree, tree.seek(prefix).rank, tree.rank_after_prefix(prefix)};
}

TreeSlice slice_with(Tree& tree, std::string_view prefix, StreamInterval ids) {
  return {tree, tree.seek(ids.first.key(prefix)).rank,
          tree.rank_after_prefix(ids.last.key(prefix))};
}

template <typename Record>
std::optional<Record> find_record(Tree& tree, std::string_view key) {
  std::optional<Record> record;
  tree.find(key, [&](Item& item) { record = record_in<Record>(item); });
  return record;
}

PendingEntry to_pending_entry(StreamId id, const stream_layout::Pending& record) {
  return {id, record.owner, record.delivered_ms, record.deliveries};
}

uint64_t take_serial(Collection& collection) {
  stream_layout::Head head = stream_layout::read_head(collection);
  ++head.last_serial;
  stream_layout::write_head(collection, head);
  return head.last_serial;
}

Tree& members_of(const Stream& stream) {
  return stream.collection().tree(stream_layout::kMembers);
}

std::string group_key(std::string_view name) {
  return std::string(kGroupPrefix).append(name);
}

}  // namespace

std::optional<ConsumerGroup> ConsumerGroup::find(const Stream& stream, std::string_view name) {
  std::string key = group_key(name);
  const auto record = find_record<stream_layout::Group>(members_of(stream), key);
  if (!record) return std::nullopt;
  return ConsumerGroup(stream.collection(), std::move(key), *record);
}

ConsumerGroup ConsumerGroup::create(const Stream& stream, std::string_view name,
                                    GroupCursor cursor) {
  ConsumerGroup group(stream.collection(), group_key(name), {take_serial(stream.collection())});
  group.set_cursor(cursor);
  return group;
}

uint64_t ConsumerGroup::count(const Stream& stream) {
  return members_of(stream).rank_after_prefix(kGroupPrefix);
}

void ConsumerGroup::for_each(const Stream& stream, Reader read) {
  slice_with(members_of(stream), kGroupPrefix).visit([&](Item& item) {
    read({stream.collection(), std::string(item.key()), record_in<stream_layout::Group>(item)});
    return true;
  });
}

std::string_view ConsumerGroup::name() const {
  return std::string_view(key_).substr(kGroupPrefix.size());
}

void ConsumerGroup::set_cursor(GroupCursor cursor) {
  record_.last_delivered = cursor.last_delivered;
  record_.entries_read = cursor.entries_read;
  members().put(key_, bytes_of(record_));
}

void ConsumerGroup::destroy() {
  members().erase(key_);
  for (Tree* tree : {&members(), &pending(), &owned()}) slice_with(*tree, prefix()).erase();
}

std::string ConsumerGroup::prefix() const {
  std::string key;
  append_big_endian(key, record_.serial);
  return key;
}

std::string ConsumerGroup::owner_prefix(uint64_t owner) const {
  std::string key = prefix();
  append_big_endian(key, owner);
  return key;
}

std::string ConsumerGroup::consumer_key(std::string_view name) const {
  return (prefix() + 'n').append(name);
}

std::string ConsumerGroup::consumer_name_key(uint64_t serial) const {
  std::string key = prefix() + 's';
  append_big_endian(key, serial);
  return key;
}

uint64_t ConsumerGroup::consumer_count() const {
  return slice_with(members(), consumer_key({})).size();
}

std::optional<StreamConsumer> ConsumerGroup::find_consumer(std::string_view name) const {
  return find_record<StreamConsumer>(members(), consumer_key(name));
}

std::string ConsumerGroup::consumer_name(uint64_t serial) const {
  return members().get(consumer_name_key(serial)).value_or("");
}

void ConsumerGroup::for_each_consumer(ConsumerReader read) const {
  const std::string start = consumer_key({});
  slice_with(members(), start).visit([&](Item& item) {
    read(item.key().substr(start.size()), record_in<StreamConsumer>(item));
    return true;
  });
}

uint64_t ConsumerGroup::create_consumer(std::string_view name, int64_t seen_ms) {
  const uint64_t serial = take_serial(*collection_);
  members().put(consumer_name_key(serial), name);
  update_consumer(name, {serial, seen_ms});
  return serial;
}

void ConsumerGroup::update_consumer(std::string_view name, const StreamConsumer& consumer) {
  members().put(consumer_key(name), bytes_of(consumer));
}

uint64_t ConsumerGroup::erase_consumer(std::string_view name, uint64_t serial) {
  members().erase(consumer_key(name));
  members().erase(consumer_name_key(serial));
  visit_owned(serial, {}, [&](StreamId id) { return pending().erase(id.key(prefix())); });
  const TreeSlice its_own = slice_with(owned(), owner_prefix(serial));
  its_own.erase();
  return its_own.size();
}

uint64_t ConsumerGroup::pending_count() const {
  return slice_with(pending(), prefix()).size();
}

uint64_t ConsumerGroup::pending_count(uint64_t owner) const {
  return slice_with(owned(), owner_prefix(owner)).size();
}

std::optional<PendingEntry> ConsumerGroup::find_pending(StreamId id) const {
  const auto record = find_record<stream_layout::Pending>(pending(), id.key(prefix()));
  return record ? std::optional(to_pending_entry(id, *record)) : std::nullopt;
}

void ConsumerGroup::prefetch_pending(std::span<const StreamId> ids) const {
  prefetch_stream_ids(pending(), prefix(), ids);
}

StreamInterval ConsumerGroup::pending_span() const {
  const TreeSlice all = slice_with(pending(), prefix());
  StreamInterval ids;
  pending().at(all.first, [&](Item& item) { ids.first = StreamId::at_end_of(item.key()); });
  pending().at(all.end - 1, [&](Item& item) { ids.last = StreamId::at_end_of(item.key()); });
  return ids;
}

void ConsumerGroup::visit_pending(StreamInterval ids, PendingVisitor visit) const {
  slice_with(pending(), prefix(), ids).visit([&](Item& item) {
    return visit(
        to_pending_entry(StreamId::at_end_of(item.key()), record_in<stream_layout::Pending>(item)));
  });
}

void ConsumerGroup::visit_pending(uint64_t owner, StreamInterval ids, PendingVisitor visit) const {
  visit_owned(owner, ids, [&](StreamId id) {
    const std::optional<PendingEntry> entry = find_pending(id);
    return entry && visit(*entry);
  });
}

void ConsumerGroup::visit_owned(uint64_t owner, StreamInterval ids,
                                absl::FunctionRef<bool(StreamId)> visit) const {
  slice_with(owned(), owner_prefix(owner), ids).visit([&](Item& item) {
    return visit(StreamId::at_end_of(item.key()));
  });
}

void ConsumerGroup::put_pending(const PendingEntry& entry) {
  const std::optional<PendingEntry> old = find_pending(entry.id);
  if (!old || old->owner != entry.owner) {
    if (old) owned().erase(entry.id.key(owner_prefix(old->owner)));
    owned().put(entry.id.key(owner_prefix(entry.owner)), {});
  }
  const stream_layout::Pending record{entry.owner, entry.delivered_ms, entry.deliveries};
  pending().put(entry.id.key(prefix()), bytes_of(record));
}

bool ConsumerGroup::erase_pending(StreamId id) {
  const std::optional<PendingEntry> old = find_pending(id);
  if (!old) return false;
  owned().erase(id.key(owner_prefix(old->owner)));
  return pending().erase(id.key(prefix()));
}

}  // namespace fusee
