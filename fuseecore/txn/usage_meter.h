#pragma once

#include <cstdint>
#include <vector>

#include "fuseecore/client/cache_policy.h"
#include "fuseecore/pool/batch.h"
#include "fuseecore/txn/transaction.h"

namespace fusee {

// Reads and keeps up the 24 bits of usage in a key's object: the second of its last use or, when
// eviction goes by frequency, the minute of it and a counter.
class UsageMeter {
 public:
  using Stamp = decltype(ObjectHeader::usage);

  UsageMeter(Pool& pool, const CachePolicy& policy) : pool_(pool), policy_(policy) { tick(); }

  void tick() { now_seconds_ = static_cast<uint32_t>(pool_.scheduler().unix_ms() / 1000); }

  [[nodiscard]] Usage read(Stamp stamp) const;
  [[nodiscard]] Stamp stamp_for(Usage usage) const;
  // For an object that replaces `old`, if any.
  [[nodiscard]] Stamp after_use(const ObjectHeader* old) const {
    return by_frequency() ? counted_up(old) : stamp_of(now_seconds_);
  }

  // The caller holds a pin, and `object` is what it read at `address`.
  void note_read(Address address, const ObjectHeader& object) {
    if (!records_reads()) return;
    const Stamp stamp = after_use(&object);
    if (stamp == object.usage) return;
    if (pool_.direct()) {
      std::memcpy(pool_.primary_bytes(address) + offsetof(ObjectHeader, usage), &stamp,
                  sizeof stamp);
    } else if (pending_.size() < kMaxPending) {
      pending_.push_back({address, stamp});
    }
  }
  [[nodiscard]] bool has_pending() const { return !pending_.empty(); }
  // Must run before each period ends, or an address could be another object's by then.
  void flush(Batch& batch);

 private:
  struct Pending {
    Address object;
    Stamp stamp;
  };
  static constexpr size_t kMaxPending = size_t{1} << 14;

  static Stamp stamp_of(uint32_t bits) {
    return {static_cast<uint8_t>(bits), static_cast<uint8_t>(bits >> 8),
            static_cast<uint8_t>(bits >> 16)};
  }
  [[nodiscard]] bool by_frequency() const {
    return policy_.evict == CachePolicy::Evict::least_frequent;
  }
  [[nodiscard]] bool records_reads() const {
    return policy_.always_records_reads || by_frequency() ||
           policy_.evict == CachePolicy::Evict::least_recent;
  }
  [[nodiscard]] Stamp counted_up(const ObjectHeader* old) const;

  Pool& pool_;
  const CachePolicy& policy_;
  uint32_t now_seconds_ = 0;
  std::vector<Pending> pending_;
};

}  // namespace fusee
