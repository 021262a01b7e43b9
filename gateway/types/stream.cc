#include "gateway/types/stream.h"

#include <algorithm>

namespace fusee {

StreamHistory Stream::history() const {
  const stream_layout::Head head = stream_layout::read_head(*collection_);
  return {head.last_id, head.max_deleted_id, head.entries_added};
}

void Stream::set_history(const StreamHistory& history) {
  stream_layout::Head head = stream_layout::read_head(*collection_);
  head.last_id = history.last_id;
  head.max_deleted_id = history.max_deleted_id;
  head.entries_added = history.entries_added;
  stream_layout::write_head(*collection_, head);
}

void Stream::append(StreamId id, std::span<const std::string_view> fields,
                    StreamNodeLimits limits) {
  const StreamHistory before = history();
  set_history({id, before.max_deleted_id, before.entries_added + 1});
  nodes().add_entry(id, fields, limits);
  entries().append(id, fields);
}

bool Stream::erase(StreamId id) {
  const Tree::Position position = entries().seek(id);
  if (!position.found) return false;
  entries().erase(position.rank, 1);
  const uint64_t node = nodes().rank_of(id);
  if (entries_before_node(node) == entries_before_node(node + 1)) nodes().erase(node, 1);
  StreamHistory changed = history();
  changed.max_deleted_id = std::max(changed.max_deleted_id, id);
  set_history(changed);
  return true;
}

uint64_t Stream::entries_before_node(uint64_t rank) const {
  if (rank == 0) return 0;
  return rank < nodes().size() ? entries().seek(nodes().at(rank).first).rank : size();
}

uint64_t Stream::nodes_before_entry(uint64_t rank) const {
  return rank < size() ? nodes().rank_of(entries().id_at(rank)) : nodes().size();
}

uint64_t Stream::nodes_below(StreamId id) const {
  if (nodes().size() == 0) return 0;
  const uint64_t rank = nodes().rank_of(id);
  return rank + (nodes().at(rank).last < id ? 1 : 0);
}

uint64_t Stream::trim(const StreamTrim& trim) {
  if (trim.max_length && size() <= *trim.max_length) return 0;
  const uint64_t excess =
      trim.max_length ? size() - *trim.max_length : entries().seek(trim.min_id).rank;
  uint64_t old_nodes = trim.max_length ? nodes_before_entry(excess) : nodes_below(trim.min_id);
  if (trim.whole_nodes && trim.limit != 0 && trim.limit < excess) {
    old_nodes = std::min(old_nodes, nodes_before_entry(trim.limit));
  }
  const uint64_t removed = trim.whole_nodes ? entries_before_node(old_nodes) : excess;
  nodes().erase(0, old_nodes);
  entries().erase(0, removed);
  return removed;
}

bool StreamOdometer::has_gap_from(StreamId id) const {
  return size_ > 0 && history_.max_deleted_id != StreamId{} &&
         history_.max_deleted_id >= std::max(id, first_id_);
}

int64_t StreamOdometer::reading_at(StreamId id) const {
  const uint64_t added = history_.entries_added;
  if (added == 0) return 0;
  if (id > history_.last_id) return GroupCursor::kUnknown;
  if (size_ == 0 || id == history_.last_id) return static_cast<int64_t>(added);
  if (id > first_id_ || has_gap_from(first_id_)) return GroupCursor::kUnknown;
  return static_cast<int64_t>(added - size_ + (id == first_id_ ? 1 : 0));
}

void StreamOdometer::advance(GroupCursor& cursor, StreamId id) const {
  const bool counts_on = cursor.entries_read != GroupCursor::kUnknown && !has_gap_from(id);
  // Unsigned, since a client can set the count to anything.
  const auto next = static_cast<int64_t>(static_cast<uint64_t>(cursor.entries_read) + 1);
  cursor = {id, counts_on ? next : reading_at(id)};
}

std::optional<int64_t> StreamOdometer::lag(const GroupCursor& cursor) const {
  if (history_.entries_added == 0) return 0;
  int64_t read = cursor.entries_read;
  if (read == GroupCursor::kUnknown || has_gap_from(cursor.last_delivered)) {
    read = reading_at(cursor.last_delivered);
  }
  if (read == GroupCursor::kUnknown) return std::nullopt;
  return static_cast<int64_t>(history_.entries_added - static_cast<uint64_t>(read));
}

}  // namespace fusee
