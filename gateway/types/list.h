#pragma once

#include <cstdint>
#include <string_view>

#include "fuseecore/txn/collection.h"
#include "gateway/types/element.h"

namespace fusee {

// A view of a collection as a list: a Packed sequence while it is short, else tree 0. Ranks must
// exist.
class List {
 public:
  // Null is an absent key, which is empty and cannot be added to. `packed_size` is the setting
  // list-max-listpack-size.
  explicit List(Collection* collection, int64_t packed_size = -1)
      : collection_(collection), packed_size_(packed_size) {}

  [[nodiscard]] uint64_t size() const;
  void visit(uint64_t first, uint64_t count, Direction direction, Element::Visitor visitor) const;

  // `rank` may be size().
  void insert(uint64_t rank, std::string_view value);
  void set(uint64_t rank, std::string_view value);
  void erase(uint64_t first, uint64_t count);

 private:
  [[nodiscard]] Tree& tree() const { return collection_->tree(); }
  [[nodiscard]] bool fits_packed(uint64_t elements, uint64_t bytes) const;
  [[nodiscard]] size_t packed_offset(uint64_t rank) const;
  void unpack();
  void pack_if_short();

  Collection* collection_;
  int64_t packed_size_;
};

}  // namespace fusee
