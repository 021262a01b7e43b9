#pragma once

#include <array>
#include <cstdint>

#include "fuseecore/pool/batch.h"
#include "fuseecore/txn/catalog.h"
#include "fuseecore/txn/key_count.h"

namespace fusee {

// How many keys each seat has added to each space, less those that it removed. A seat writes only
// its own figures, in the round trip that completes a write, so the sum is exact when nobody
// writes.
class KeyCounter {
 public:
  explicit KeyCounter(const Catalog& catalog) : catalog_(catalog) {}

  // Carries on from the seat's earlier holders.
  void load(Batch& batch);

  void add(uint32_t space, KeyCount change);
  // Adds the writes of what has changed since the last call.
  void publish(Batch& batch) {
    if (changed_ != 0) publish_changed(batch);
  }

  // The whole cluster's, by database.
  [[nodiscard]] KeyCounts sum(Batch& batch) const;

 private:
  struct Record {
    uint64_t space = 0;
    KeyCount count;
  };
  using Records = std::array<Record, kDatabases>;
  static_assert(sizeof(Records) <= Layout::kKeyCountsBytes);

  void publish_changed(Batch& batch);

  const Catalog& catalog_;
  Records records_;
  uint32_t changed_ = 0;
};

}  // namespace fusee
