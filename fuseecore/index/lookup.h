#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "fuseecore/index/directory.h"
#include "fuseecore/index/index_cache.h"
#include "fuseecore/index/key_id.h"

namespace fusee {

// A key's two combined buckets, headers included.
using Buckets = std::array<Word, 2 * kCombinedWords>;

// What the primary showed of one key.
struct Lookup {
  enum class State : uint8_t {
    unknown,
    absent,
    found,
    held,  // another attempt has an intent or a tentative word that may be for this key
  };

  KeyId key;
  State state = State::unknown;
  Directory::Entry home;
  std::array<uint16_t, 2> starts{};
  Buckets buckets;
  // The slot that is found or held, or that an insert has chosen; an index into `buckets`.
  uint32_t index = 0;
  const ObjectHeader* object = nullptr;  // null behind a tentative word

  [[nodiscard]] size_t position_of(size_t bucket_index) const {
    return starts[bucket_index / kCombinedWords] + bucket_index % kCombinedWords;
  }
  [[nodiscard]] Address slot_of(size_t bucket_index) const {
    return slot_at(home.subtable, position_of(bucket_index));
  }
  [[nodiscard]] Address slot() const { return slot_of(index); }
  [[nodiscard]] Word word() const { return buckets[index]; }

  void read_buckets(Batch& batch, Buckets& into, uint32_t replica) const {
    for (size_t half = 0; half < 2; ++half) {
      batch.read(slot_at(home.subtable, starts[half]), &into[half * kCombinedWords],
                 kCombinedWords * sizeof(Word), replica);
    }
  }
};

// Whether words read from a subtable show a split that is deeper than `depth`.
inline bool shows_split(std::span<const Word> words, uint32_t depth) {
  constexpr uint64_t kDepthBits = Word::empty(0, 31).bits();
  const uint64_t limit = Word::empty(0, depth).bits();
  uint64_t below_zero = 0;
  for (const Word word : words) below_zero |= limit - (word.bits() & kDepthBits);
  return (below_zero >> 63) != 0;
}
bool shows_split(const Buckets& buckets, uint32_t depth);

// A bit for each word that points to an object with this fingerprint. The halves may lie in the
// pool if the answer serves only as a hint.
uint32_t matching_slots(const std::byte* first_half, const std::byte* second_half,
                        uint32_t fingerprint);

// Finds keys in the index, any number in the same two round trips, or one on a cache hit.
//
// Keys do not move within a subtable, so even if the buckets are read in pieces, each result was
// true at some moment of the call. The caller must hold a Pin.
class Locator {
 public:
  Locator(Batch& batch, Scratch& scratch, Directory& directory, IndexCache& cache)
      : batch_(batch), scratch_(scratch), directory_(directory), cache_(cache) {}

  // Passes over the intents of `own_attempt`, which are for other keys.
  void locate(std::span<Lookup* const> lookups, uint64_t own_attempt);

 private:
  struct Candidate {
    Lookup* lookup;
    uint32_t index;
    const ObjectHeader* object;
  };
  struct Guess {
    Lookup* lookup;
    IndexCache::Hint hint;
    const ObjectHeader* object;
  };

  void read_buckets(Lookup& lookup);
  void reread_stale(std::span<Lookup* const> lookups);
  void prefetch_hints(std::span<Lookup* const> lookups);
  void guess_from_cache(Lookup& lookup);
  void check(const Guess& guess);
  void examine(const Candidate& candidate, uint64_t own_attempt);

  Batch& batch_;
  Scratch& scratch_;
  Directory& directory_;
  IndexCache& cache_;
  std::vector<Candidate> candidates_;
  std::vector<Guess> guesses_;
};

// Throws Corruption unless an object that a pinned slot word led to is whole.
void require_intact(const Pool& pool, const ObjectHeader& object, SizeClass size_class);

}  // namespace fusee
