#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <stdexcept>

#include "fuseecore/pool/layout.h"
#include "fuseecore/txn/transaction.h"

namespace fusee {

// The word that pauses the cluster. Its sequence number grows with every change. The pool has two
// catalogs, so that one release both ends the pause and puts a whole new catalog in force.
struct BarrierWord {
  uint64_t holder : 9 = 0;
  uint64_t held : 1 = 0;
  uint64_t catalog : 1 = 0;
  uint64_t sequence : 51 = 0;
  uint64_t zero : 2 = 0;  // where a slot word has its kind

  [[nodiscard]] BarrierWord released(bool switch_catalog) const {
    BarrierWord word = *this;
    if (switch_catalog) word.catalog = !catalog;
    ++word.sequence;
    word.held = 0;
    return word;
  }
};
static_assert(sizeof(BarrierWord) == 8);

inline uint32_t checked_db(uint32_t db) {
  if (db >= kDatabases) throw std::out_of_range("no such database");
  return db;
}

// Which space of keys each database number stands for. It changes only under the barrier.
//
// A space is a generation and, in its low bits, the key counter that it uses. Flushing gives a
// database a new space, which leaves the old one's keys as garbage; swapping exchanges two spaces.
class Catalog {
 public:
  [[nodiscard]] uint32_t space_of(uint32_t db) const {
    return db == kInternalDb ? kInternalSpace : spaces_[db] ^ db;
  }
  // Nothing for a flushed space, or the internal one.
  [[nodiscard]] std::optional<uint32_t> database_of(uint32_t space) const {
    for (uint32_t db = 0; db < kDatabases; ++db) {
      if (space_of(db) == space) return db;
    }
    return std::nullopt;
  }
  [[nodiscard]] bool is_live(uint32_t space) const {
    return space == kInternalSpace || database_of(space);
  }
  [[nodiscard]] uint64_t generation() const { return generation_; }

  void flush(uint32_t db) {
    set_space(db, static_cast<uint32_t>(++generation_ * kDatabases + space_of(db) % kDatabases));
  }
  void swap(uint32_t first_db, uint32_t second_db) {
    const uint32_t first_space = space_of(first_db);
    set_space(first_db, space_of(second_db));
    set_space(second_db, first_space);
  }

  // A transaction under the barrier proposes its catalog before it commits. If its client then
  // dies, the catalog comes into force if and only if the transaction did.
  void tie_to(BarrierWord barrier, uint64_t attempt_id) {
    barrier_sequence_ = barrier.sequence;
    attempt_id_ = attempt_id;
  }
  // Zero if it was not proposed under this barrier.
  [[nodiscard]] uint64_t deciding_attempt(BarrierWord barrier) const {
    return barrier_sequence_ == barrier.sequence ? attempt_id_ : 0;
  }

 private:
  static constexpr uint32_t kInternalSpace = UINT32_MAX;

  void set_space(uint32_t db, uint32_t space) { spaces_[db] = space ^ db; }

  uint64_t generation_ = 0;
  uint64_t barrier_sequence_ = 0;
  uint64_t attempt_id_ = 0;
  std::array<uint32_t, kDatabases> spaces_{};  // each xor its number, so that zeros are a catalog
};
static_assert(sizeof(Catalog) <= Layout::kCatalogBytes);

}  // namespace fusee
