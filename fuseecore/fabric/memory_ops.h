#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "fuseecore/fabric/fabric.h"

// The four verbs on memory that other processes use at the same time.
namespace fusee::memory_ops {

inline constexpr size_t kWordBytes = sizeof(uint64_t);

inline bool in_bounds(const Mapping& memory, uint64_t offset, uint64_t length) {
  return offset <= memory.bytes && length <= memory.bytes - offset;
}

inline uint64_t* word_at(std::byte* place) {
  return reinterpret_cast<uint64_t*>(place);
}

inline bool whole_words(const std::byte* place, size_t length) {
  return (reinterpret_cast<uintptr_t>(place) | length) % kWordBytes == 0;
}

// How much can move two words at a time. On x86 an aligned move of 16 bytes tears neither word,
// and is ordered as any other.
inline size_t paired_bytes(const std::byte* place, size_t length) {
  constexpr size_t kPairBytes = 2 * kWordBytes;
  return reinterpret_cast<uintptr_t>(place) % kPairBytes == 0 ? length - length % kPairBytes : 0;
}

// memcpy does not promise to move an aligned word in one piece.
inline void read(std::byte* from, void* into, size_t length) {
  if (!whole_words(from, length)) {
    std::memcpy(into, from, length);
    return;
  }
  size_t done = 0;
#ifdef __SSE2__
  const size_t paired = paired_bytes(from, length);
#pragma GCC unroll 8
  for (; done < paired; done += sizeof(__m128i)) {
    _mm_storeu_si128(reinterpret_cast<__m128i*>(static_cast<std::byte*>(into) + done),
                     *reinterpret_cast<const volatile __m128i*>(from + done));
  }
  __atomic_signal_fence(__ATOMIC_ACQUIRE);
#endif
  for (; done < length; done += kWordBytes) {
    const uint64_t word = __atomic_load_n(word_at(from + done), __ATOMIC_ACQUIRE);
    std::memcpy(static_cast<std::byte*>(into) + done, &word, kWordBytes);
  }
}

inline void write(std::byte* into, const void* from, size_t length) {
  if (!whole_words(into, length)) {
    __atomic_signal_fence(__ATOMIC_RELEASE);
#ifndef __x86_64__
    __atomic_thread_fence(__ATOMIC_RELEASE);
#endif
    std::memcpy(into, from, length);
    return;
  }
  size_t done = 0;
#ifdef __SSE2__
  __atomic_signal_fence(__ATOMIC_RELEASE);
  const size_t paired = paired_bytes(into, length);
  for (; done < paired; done += sizeof(__m128i)) {
    *reinterpret_cast<volatile __m128i*>(into + done) = _mm_loadu_si128(
        reinterpret_cast<const __m128i*>(static_cast<const std::byte*>(from) + done));
  }
#endif
  for (; done < length; done += kWordBytes) {
    uint64_t word = 0;
    std::memcpy(&word, static_cast<const std::byte*>(from) + done, kWordBytes);
    __atomic_store_n(word_at(into + done), word, __ATOMIC_RELEASE);
  }
}

inline uint64_t cas(std::byte* place, uint64_t expected, uint64_t desired) {
  __atomic_compare_exchange_n(word_at(place), &expected, desired, false, __ATOMIC_SEQ_CST,
                              __ATOMIC_SEQ_CST);
  return expected;
}

inline uint64_t faa(std::byte* place, uint64_t addend) {
  return __atomic_fetch_add(word_at(place), addend, __ATOMIC_SEQ_CST);
}

// Makes earlier writes visible to everyone before any later read.
inline void drain_writes() {
  __sync_synchronize();
}

}  // namespace fusee::memory_ops
