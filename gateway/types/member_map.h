#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fuseecore/txn/collection.h"
#include "gateway/types/element.h"

namespace fusee {

// Past either, a collection moves into its trees.
struct PackedLimits {
  uint64_t entries = 0;
  uint64_t string_bytes = 0;
};

struct RankRange {
  uint64_t first = 0;
  uint64_t count = 0;
};

// A view of a collection as values by name: a hash, or a set's or a sorted set's members.
//
// A small one is a Packed sequence of names and values, in the order of insertion. A large one is
// tree 0, in the order of the names' hashes, and stays there. That order is the same on every
// gateway and does not shift, so a hash can serve as a cursor.
class MemberMap {
 public:
  // Null is an absent key, which is empty and cannot be added to.
  explicit MemberMap(Collection* collection) : collection_(collection) {}

  [[nodiscard]] Collection* collection() const { return collection_; }
  [[nodiscard]] bool is_packed() const { return collection_ == nullptr || tree().empty(); }
  [[nodiscard]] uint64_t size() const;

  bool find(std::string_view name, Element::Reader read) const;  // NOLINT(*-nodiscard)
  [[nodiscard]] bool contains(std::string_view name) const {
    return find(name, [](Element& /*element*/) {});
  }
  // Ahead of using every `step`th of these names.
  void prefetch(std::span<const std::string_view> names, size_t step = 1) const;

  // True if the name is new.
  bool put(std::string_view name, std::string_view value, PackedLimits limits);
  bool erase(std::string_view name);
  void erase_at(uint64_t rank);
  // Moves packed members into the tree.
  void unpack();

  void for_each(Element::Visitor visit) const;
  // In the order given.
  void read_ranks(std::span<const uint64_t> ranks, Element::Reader read) const;
  // Reads about `count` members, or all if packed. Returns the next cursor, or zero at the end.
  [[nodiscard]] uint64_t scan(uint64_t cursor, uint64_t count, Element::Reader read) const;

  [[nodiscard]] std::string_view packed_bytes() const {
    return collection_ != nullptr ? collection_->packed() : std::string_view();
  }

 private:
  [[nodiscard]] Tree& tree() const { return collection_->tree(); }
  [[nodiscard]] std::optional<size_t> packed_offset_of(std::string_view name) const;

  Collection* collection_;
};

}  // namespace fusee
