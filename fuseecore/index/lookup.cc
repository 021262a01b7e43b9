#include "fuseecore/index/lookup.h"

#include <bit>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace fusee {

#ifdef __SSE2__
namespace {

// The kind, the depth and the fingerprint lie in the upper half of a word, so one comparison
// covers four words.
__m128i upper_halves(const void* four_words) {
  const auto* halves = static_cast<const float*>(four_words);
  return _mm_castps_si128(
      _mm_shuffle_ps(_mm_loadu_ps(halves), _mm_loadu_ps(halves + 4), _MM_SHUFFLE(3, 1, 3, 1)));
}

__m128i four_times_upper_half(Word word) {
  return _mm_set1_epi32(static_cast<int>(word.bits() >> 32));
}

uint32_t matching_in_half(const std::byte* words, uint32_t fingerprint) {
  const auto pattern = [](uint32_t field) {
    return four_times_upper_half(Word::pointer(WordKind::empty, {}, field, 0));
  };
  const auto match = [&](size_t first) {
    const __m128i uppers = upper_halves(words + first * sizeof(Word));
    const __m128i same = _mm_cmpeq_epi32(
        _mm_and_si128(uppers, pattern((1U << Word::kFingerprintBits) - 1)), pattern(fingerprint));
    return _mm_andnot_si128(_mm_cmpeq_epi32(_mm_srli_epi32(uppers, 30), _mm_setzero_si128()), same);
  };
  static_assert(kCombinedWords == 16);
  return static_cast<uint32_t>(_mm_movemask_epi8(
      _mm_packs_epi16(_mm_packs_epi32(match(0), match(4)), _mm_packs_epi32(match(8), match(12)))));
}

}  // namespace

bool shows_split(const Buckets& buckets, uint32_t depth) {
  const __m128i depth_bits = four_times_upper_half(Word::empty(0, 31));
  const __m128i limit = four_times_upper_half(Word::empty(0, depth));
  __m128i deeper = _mm_setzero_si128();
#pragma GCC unroll 8
  for (size_t i = 0; i < buckets.size(); i += 4) {
    deeper = _mm_or_si128(
        deeper, _mm_cmpgt_epi32(_mm_and_si128(upper_halves(&buckets[i]), depth_bits), limit));
  }
  return _mm_movemask_epi8(deeper) != 0;
}
#else
static uint32_t matching_in_half(const std::byte* words, uint32_t fingerprint) {
  uint32_t matches = 0;
  for (size_t i = 0; i < kCombinedWords; ++i) {
    const auto word = load_unaligned<Word>(reinterpret_cast<const char*>(words) + i * sizeof(Word));
    matches |= static_cast<uint32_t>(word.points_with(fingerprint)) << i;
  }
  return matches;
}

bool shows_split(const Buckets& buckets, uint32_t depth) {
  return shows_split(std::span<const Word>(buckets), depth);
}
#endif

uint32_t matching_slots(const std::byte* first_half, const std::byte* second_half,
                        uint32_t fingerprint) {
  return matching_in_half(first_half, fingerprint) | matching_in_half(second_half, fingerprint)
                                                         << kCombinedWords;
}

void require_intact(const Pool& pool, const ObjectHeader& object, SizeClass size_class) {
  // Mapped bytes have crossed no wire, so only their bounds are checked.
  const size_t available = bytes_of(size_class);
  if (pool.mapped() ? object.total_bytes() > available : !object.intact(available)) {
    throw Corruption("an object fails its checksum");
  }
}

[[gnu::flatten]] void Locator::locate(std::span<Lookup* const> lookups, uint64_t own_attempt) {
  guesses_.clear();
  const uint64_t view = batch_.view();
  if (cache_.enabled() && lookups.size() > 1) prefetch_hints(lookups);
  for (Lookup* lookup : lookups) {
    lookup->state = Lookup::State::absent;
    lookup->object = nullptr;
    lookup->starts = lookup->key.hash.buckets(batch_.pool().geometry().subtable_groups);
    read_buckets(*lookup);
    if (cache_.enabled()) guess_from_cache(*lookup);
  }
  batch_.run();
  for (const Lookup* lookup : lookups) {
    if (!shows_split(lookup->buckets, lookup->home.depth)) continue;
    reread_stale(lookups);
    break;
  }
  // Only the primary carries retired bits, and it may have been replaced since the hints were
  // taken.
  if (!guesses_.empty() && batch_.view() != view) guesses_.clear();
  for (const Guess& guess : guesses_) check(guess);

  candidates_.clear();
  for (Lookup* lookup : lookups) {
    if (lookup->state == Lookup::State::found) continue;
    const auto* words = reinterpret_cast<const std::byte*>(lookup->buckets.data());
    uint32_t matches =
        matching_slots(words, words + sizeof(Buckets) / 2, lookup->key.hash.fingerprint());
    for (; matches != 0; matches &= matches - 1) {
      const auto index = static_cast<uint32_t>(std::countr_zero(matches));
      const Word word = lookup->buckets[index];
      if (word.kind() == WordKind::tentative) {
        lookup->state = Lookup::State::held;
        lookup->index = index;
        continue;
      }
      candidates_.push_back(
          {lookup, index, batch_.fetch(word.address(), bytes_of(word.size_class()), scratch_)});
    }
  }
  batch_.run();
  if (cache_.enabled() && candidates_.size() > 1) prefetch_hints(lookups);
  for (const Candidate& candidate : candidates_) examine(candidate, own_attempt);
}

void Locator::read_buckets(Lookup& lookup) {
  lookup.home = directory_.find(lookup.key.hash.tag());
  lookup.read_buckets(batch_, lookup.buckets, kPrimary);
}

[[gnu::noinline]] void Locator::reread_stale(std::span<Lookup* const> lookups) {
  std::vector<Lookup*> stale(lookups.begin(), lookups.end());
  // Each pass takes every stale key at least a level down.
  for (uint32_t pass = 0; pass <= kMaxDepth; ++pass) {
    std::erase_if(stale, [](const Lookup* lookup) {
      return !shows_split(lookup->buckets, lookup->home.depth);
    });
    if (stale.empty()) return;
    for (const Lookup* lookup : stale) {
      const uint32_t tag = lookup->key.hash.tag();
      if (directory_.find(tag).depth == lookup->home.depth) directory_.refresh(batch_, tag);
    }
    for (Lookup* lookup : stale) read_buckets(*lookup);
    batch_.run();
  }
  throw Corruption("a bucket disagrees with its subtable");
}

[[gnu::noinline]] void Locator::prefetch_hints(std::span<Lookup* const> lookups) {
  PrefetchBurst burst;
  for (const Lookup* lookup : lookups) cache_.prefetch(lookup->key.hash, burst);
  burst.issue();
}

[[gnu::noinline]] void Locator::guess_from_cache(Lookup& lookup) {
  const auto hint = cache_.find(lookup.key.hash);
  if (!hint) return;
  const ObjectRef place = hint->word.object();
  guesses_.push_back(
      {&lookup, *hint, batch_.fetch(place.address, bytes_of(place.size_class), scratch_)});
}

// The object may have been read before the buckets. An id without its retired bit proves that the
// object had not been freed by then, so the Pin kept its address from being reused.
[[gnu::noinline]] void Locator::check(const Guess& guess) {
  Lookup& lookup = *guess.lookup;
  const Word cached = guess.hint.word;
  for (uint32_t index = 0; index < lookup.buckets.size(); ++index) {
    const Word word = lookup.buckets[index];
    if (word.kind() != WordKind::value || word.address() != cached.address()) continue;
    if (guess.object->write_id != guess.hint.write_id ||
        !guess.object->intact(bytes_of(cached.size_class())) || !lookup.key.is(*guess.object)) {
      break;
    }
    lookup.state = Lookup::State::found;
    lookup.index = index;
    lookup.object = guess.object;
    ++batch_.pool().stats().cache_hits;
    return;
  }
  cache_.note_invalid(lookup.key.hash);
}

void Locator::examine(const Candidate& candidate, uint64_t own_attempt) {
  Lookup& lookup = *candidate.lookup;
  const ObjectHeader& object = *candidate.object;
  const Word word = lookup.buckets[candidate.index];
  if (lookup.state == Lookup::State::found) return;
  require_intact(batch_.pool(), object, word.size_class());
  if (word.kind() == WordKind::value) {
    if (!lookup.key.is(object)) return;
    lookup.state = Lookup::State::found;
    if (cache_.enabled()) cache_.remember(lookup.key.hash, {word, object.id()});
  } else {
    if (!lookup.key.may_be(object) || object.attempt_id() == own_attempt) return;
    lookup.state = Lookup::State::held;
  }
  lookup.index = candidate.index;
  lookup.object = &object;
}

}  // namespace fusee
