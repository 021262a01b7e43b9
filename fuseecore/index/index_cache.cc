#include "fuseecore/index/index_cache.h"

#include <algorithm>

namespace fusee {
namespace {

// Both counters are halved here, so the ratio follows a key whose use changes.
constexpr uint16_t kAccessWindow = 256;
// One stale hint says little about a key.
constexpr uint16_t kInvalidBeforeBypass = 2;

}  // namespace

// Where the buckets are a load away, a hint costs a cache miss and saves nothing.
IndexCache::IndexCache(Pool& pool)
    : pool_(pool), sets_(pool.mapped() ? 0 : (pool.tuning().cache_entries + kWays - 1) / kWays) {}

IndexCache::Entry* IndexCache::entry_of(KeyHash hash) {
  for (Entry& entry : set_of(hash)) {
    if (entry.hash == hash.bits && entry.hint.write_id != 0) return &entry;
  }
  return nullptr;
}

std::optional<IndexCache::Hint> IndexCache::find(KeyHash hash) {
  Entry* entry = entry_of(hash);
  if (entry == nullptr) return std::nullopt;
  entry->last_use = ++uses_;
  if (++entry->accesses == kAccessWindow) {
    entry->accesses /= 2;
    entry->invalid /= 2;
  }
  if (entry->invalid >= kInvalidBeforeBypass &&
      entry->invalid * 100U > entry->accesses * pool_.tuning().cache_invalid_percent) {
    ++pool_.stats().cache_bypasses;
    return std::nullopt;
  }
  return entry->hint;
}

void IndexCache::note_invalid(KeyHash hash) {
  ++pool_.stats().cache_invalid;
  if (Entry* entry = entry_of(hash)) ++entry->invalid;
}

void IndexCache::remember(KeyHash hash, Hint hint) {
  Entry* entry = entry_of(hash);
  if (entry == nullptr) {
    entry = &*std::ranges::max_element(set_of(hash), {}, [this](const Entry& candidate) {
      return candidate.hint.write_id == 0 ? UINT32_MAX : uses_ - candidate.last_use;
    });
    *entry = {.hash = hash.bits, .last_use = ++uses_};
  }
  entry->hint = hint;
}

void IndexCache::clear() {
  std::ranges::fill(sets_, Set{});
}

void IndexCache::forget(KeyHash hash) {
  if (Entry* entry = entry_of(hash)) *entry = {};
}

}  // namespace fusee
