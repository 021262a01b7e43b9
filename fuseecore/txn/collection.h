#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "fuseecore/tree/tree.h"
#include "fuseecore/txn/transaction.h"

namespace fusee {

// What a key holds if not a string: a few trees, and packed bytes that lie in the key's own object
// (all of a small collection, or a large one's metadata). fuseecore interprets neither.
//
// Transaction::find() gives a key's collection, and Transaction::create() a new one. Edit it in
// place: the transaction commits whatever has changed. Every find() of the key gives the same
// object, which lives until the body returns and follows a rename. Erasing or replacing the key
// empties it. An empty collection stays until its key is erased.
class Collection {
 public:
  static constexpr size_t kTrees = 6;
  static constexpr size_t kMaxPackedBytes = 12'000;

  [[nodiscard]] ValueType type() const { return type_; }

  // Valid until the packed bytes are next changed.
  [[nodiscard]] std::string_view packed() const { return owns_packed_ ? own_packed_ : stored_; }
  // Counts as a write. By the end of the body, at most kMaxPackedBytes may be left in it.
  [[nodiscard]] std::string& edit_packed() {
    if (!owns_packed_) own_packed_ = stored_;
    owns_packed_ = true;
    return own_packed_;
  }

  // All start empty, and cost nothing while they are.
  [[nodiscard]] Tree& tree(size_t index = 0) { return trees_.at(index); }

  // Makes the transaction write the key even if nothing has changed.
  void touch() { touched_ = true; }

 private:
  friend class Attempt;

  // `field` is the value field of the key's object, or empty for a new collection.
  void open(Forest& forest, ValueType type, std::string_view field);
  void copy_from(Collection& source);
  void clear();
  void release_memory();
  [[nodiscard]] bool changed() const;
  [[nodiscard]] bool grew() const;
  [[nodiscard]] size_t stored_trees() const;
  [[nodiscard]] size_t field_bytes() const;
  // The trees must have been written out.
  void store_field(char* field) const;

  ValueType type_{};
  bool is_new_ = false;
  bool touched_ = false;
  bool owns_packed_ = false;
  bool has_key_ = false;
  int64_t deadline_ms_ = kNoDeadline;
  std::string_view stored_;
  std::string own_packed_;
  std::array<Tree, kTrees> trees_;
};

}  // namespace fusee
