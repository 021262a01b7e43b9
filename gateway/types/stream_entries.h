#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "fuseecore/txn/collection.h"
#include "gateway/types/element.h"
#include "gateway/types/stream_id.h"

namespace fusee {

// Reads an entry's field names and values, which alternate.
class StreamFields {
 public:
  explicit StreamFields(std::string_view stored) : rest_(stored), size_(next_number()) {}

  [[nodiscard]] uint64_t size() const { return size_; }
  [[nodiscard]] bool done() const { return rest_.empty(); }
  std::string_view next();

 private:
  uint64_t next_number();

  std::string_view rest_;
  uint64_t size_;
};

// Lent to a visitor. Long fields are fetched only if asked for.
struct StreamEntry {
  using Reader = absl::FunctionRef<void(const StreamEntry&)>;

  StreamId id;
  Element stored;

  [[nodiscard]] StreamFields fields() const { return StreamFields(stored.value()); }
};

// A stream's entries, by rank. The newest few are packed in the key's object and move to the tree
// together, so most appends write one object however long the stream is.
class StreamEntries {
 public:
  explicit StreamEntries(Collection& collection) : collection_(&collection) {}

  [[nodiscard]] uint64_t size() const { return tree().size() + packed_count(); }
  [[nodiscard]] Tree::Position seek(StreamId id) const;
  [[nodiscard]] bool contains(StreamId id) const { return seek(id).found; }
  // The number of entries up to and including `id`.
  [[nodiscard]] uint64_t rank_after(StreamId id) const;
  [[nodiscard]] StreamId id_at(uint64_t rank) const;
  // Ahead of seeking these.
  void prefetch(std::span<const StreamId> ids) const;

  // The reader may not change the entries or the stream's head.
  void read(uint64_t first, uint64_t count, Direction direction, StreamEntry::Reader reader) const;

 private:
  friend class Stream;

  // The stream must have its head, and `id` must be the greatest.
  void append(StreamId id, std::span<const std::string_view> fields);
  void erase(uint64_t first, uint64_t count);

  [[nodiscard]] Tree& tree() const;
  [[nodiscard]] uint64_t packed_count() const;
  void move_packed_to_tree();

  Collection* collection_;
};

// Prefetches the paths to `prefix` followed by each of the first so many IDs.
inline constexpr size_t kMaxPrefetchedStreamIds = 1024;
void prefetch_stream_ids(Tree& tree, std::string_view prefix, std::span<const StreamId> ids);

}  // namespace fusee
