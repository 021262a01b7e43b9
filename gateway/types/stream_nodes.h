#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <span>
#include <string_view>

#include "gateway/types/stream_layout.h"

namespace fusee {

// The settings stream-node-max-entries and stream-node-max-bytes. Zero is no limit.
struct StreamNodeLimits {
  uint64_t entries = 0;
  uint64_t bytes = 0;
};

// Where Redis would cut a stream into nodes, by rank. Only the cuts are recorded: they have no
// bearing on how entries are stored. A node holds the entries from its first ID to the next one's.
class StreamNodes {
 public:
  using Node = stream_layout::Node;

  explicit StreamNodes(Collection& collection) : collection_(&collection) {}

  [[nodiscard]] uint64_t size() const { return tree().size() + (last().entries > 0 ? 1 : 0); }
  [[nodiscard]] Node at(uint64_t rank) const;
  // The last node that starts at `id` or before it, or else the first.
  [[nodiscard]] uint64_t rank_of(StreamId id) const;
  void for_each(absl::FunctionRef<void(const Node&)> read) const;

  // Counts a new entry in the last node, or in a new one if that is full.
  void add_entry(StreamId id, std::span<const std::string_view> fields, StreamNodeLimits limits);
  void erase(uint64_t first, uint64_t count);

 private:
  [[nodiscard]] Tree& tree() const { return collection_->tree(stream_layout::kNodes); }
  [[nodiscard]] Node last() const { return stream_layout::read_head(*collection_).last_node; }
  void set_last(const Node& node);

  Collection* collection_;
};

}  // namespace fusee
