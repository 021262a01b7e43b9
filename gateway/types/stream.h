#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "gateway/types/stream_entries.h"
#include "gateway/types/stream_nodes.h"

namespace fusee {

// What a stream remembers of entries that may be gone.
struct StreamHistory {
  StreamId last_id;
  StreamId max_deleted_id;
  uint64_t entries_added = 0;
};

// How far a consumer group has read.
struct GroupCursor {
  static constexpr int64_t kUnknown = -1;

  StreamId last_delivered;
  int64_t entries_read = kUnknown;
};

struct StreamTrim {
  std::optional<uint64_t> max_length;  // else `min_id` counts
  StreamId min_id;
  bool whole_nodes = false;
  uint64_t limit = 0;  // with `whole_nodes`, the most entries to remove; zero for any number
};

// A view of a collection as a stream. stream_groups.h has its consumer groups.
class Stream {
 public:
  explicit Stream(Collection& collection) : collection_(&collection) {}

  [[nodiscard]] Collection& collection() const { return *collection_; }
  [[nodiscard]] StreamEntries entries() const { return StreamEntries(*collection_); }
  [[nodiscard]] StreamNodes nodes() const { return StreamNodes(*collection_); }
  [[nodiscard]] uint64_t size() const { return entries().size(); }
  // 0-0 if there are no entries.
  [[nodiscard]] StreamId first_id() const { return size() > 0 ? entries().id_at(0) : StreamId{}; }

  // `rank` may be the number of nodes.
  [[nodiscard]] uint64_t entries_before_node(uint64_t rank) const;

  [[nodiscard]] StreamHistory history() const;
  // The last ID may not be below an entry's.
  void set_history(const StreamHistory& history);

  // `id` must be above the last ID.
  void append(StreamId id, std::span<const std::string_view> fields, StreamNodeLimits limits);
  bool erase(StreamId id);
  // O(log size). Returns the number of entries removed.
  uint64_t trim(const StreamTrim& trim);

 private:
  [[nodiscard]] uint64_t nodes_before_entry(uint64_t rank) const;
  [[nodiscard]] uint64_t nodes_below(StreamId id) const;

  Collection* collection_;
};

// Counts a group's way through a stream by Redis's rules, under which a deletion ahead of the
// group can make the count unknown. It holds the stream as it was when made.
class StreamOdometer {
 public:
  explicit StreamOdometer(const Stream& stream)
      : StreamOdometer(stream.history(), stream.size(), stream.first_id()) {}
  StreamOdometer(const StreamHistory& history, uint64_t size, StreamId first_id)
      : history_(history), size_(size), first_id_(first_id) {}

  // Moves the cursor over the next entry.
  void advance(GroupCursor& cursor, StreamId id) const;
  // The entries still to be delivered, if that is known.
  [[nodiscard]] std::optional<int64_t> lag(const GroupCursor& cursor) const;
  // The entries ever added up to `id`, or GroupCursor::kUnknown.
  [[nodiscard]] int64_t reading_at(StreamId id) const;

 private:
  [[nodiscard]] bool has_gap_from(StreamId id) const;

  StreamHistory history_;
  uint64_t size_;
  StreamId first_id_;
};

}  // namespace fusee
