#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "fuseecore/index/word.h"
#include "fuseecore/pool/object.h"

namespace fusee {

inline constexpr uint32_t kMaxDepth = 24;

// A bucket is one cache line: the subtable's depth, then seven slots. A group is three buckets,
// main | overflow | main, and a combined bucket is either main bucket with the overflow bucket.
inline constexpr size_t kBucketWords = 8;
inline constexpr size_t kCombinedWords = 2 * kBucketWords;
inline constexpr size_t kGroupWords = 3 * kBucketWords;

// What precedes a subtable's groups. The subtables form a tree that stands in for RACE's directory:
// a split at depth d leaves the keys whose tag has bit d (from the top) clear, and moves the
// others to the same positions in a new subtable.
struct SubtableHead {
  ObjectHeader object;
  // An empty word with the subtable's depth or, during a split, an intent that points to the child.
  Word control;
  std::array<Address, kMaxDepth> children;  // by the depth at which each was split off
  uint64_t unused;
};
static_assert(sizeof(SubtableHead) == 256);

constexpr Address control_of(Address subtable) {
  return subtable + offsetof(SubtableHead, control);
}
constexpr Address child_link_of(Address subtable, uint32_t depth) {
  return subtable + offsetof(SubtableHead, children) + depth * sizeof(Address);
}
// A position counts words from the start of the first group.
constexpr Address slot_at(Address subtable, size_t position) {
  return subtable + sizeof(SubtableHead) + position * sizeof(Word);
}
constexpr bool is_bucket_header(size_t position) {
  return position % kBucketWords == 0;
}
constexpr Word bucket_header(uint32_t depth) {
  return Word::empty(0, depth);
}
constexpr size_t subtable_words(const Geometry& geometry) {
  return geometry.subtable_groups * kGroupWords;
}

// The tags that a subtable of this depth covers, and the first of those that share it with `tag`.
constexpr uint64_t tags_at_depth(uint32_t depth) {
  return uint64_t{1} << (32 - depth);
}
constexpr uint32_t first_tag(uint32_t tag, uint32_t depth) {
  return static_cast<uint32_t>(tag & ~(tags_at_depth(depth) - 1));
}
constexpr uint32_t split_bit(uint32_t depth) {
  return 1U << (31 - depth);
}

}  // namespace fusee
