#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "fuseecore/index/key_id.h"
#include "fuseecore/pool/pool.h"
#include "fuseecore/runtime/prefetch.h"

namespace fusee {

// Where keys' objects were last seen, so that a lookup can read the object along with the buckets.
// It gives hints only: the slot must still point there, and the object must still have the id.
// Keys whose hints are mostly stale bypass it, which saves reading dead objects.
class IndexCache {
 public:
  struct Hint {
    Word word;
    uint64_t write_id = 0;
  };

  explicit IndexCache(Pool& pool);

  [[nodiscard]] bool enabled() const { return !sets_.empty(); }
  // The rest needs enabled(). This counts as an access.
  std::optional<Hint> find(KeyHash hash);
  void prefetch(KeyHash hash, PrefetchBurst& burst) {
    burst.add(reinterpret_cast<const std::byte*>(&set_of(hash)), sizeof(Set));
  }
  void note_invalid(KeyHash hash);
  void remember(KeyHash hash, Hint hint);
  void forget(KeyHash hash);
  void clear();

 private:
  static constexpr size_t kWays = 4;

  struct Entry {
    uint64_t hash = 0;
    Hint hint;
    uint16_t accesses = 0;
    uint16_t invalid = 0;
    uint32_t last_use = 0;
  };

  struct alignas(kCacheLineBytes) Set : std::array<Entry, kWays> {};

  Set& set_of(KeyHash hash) { return sets_[hash.tag() * sets_.size() >> 32]; }
  Entry* entry_of(KeyHash hash);

  Pool& pool_;
  std::vector<Set> sets_;
  uint32_t uses_ = 0;
};

}  // namespace fusee
