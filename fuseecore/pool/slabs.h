#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <memory>
#include <utility>
#include <vector>

#include "fuseecore/pool/layout.h"

namespace fusee {

// The objects of one arena and size class. Each has its own free objects and its own log list.
enum class ListId : uint8_t {};
inline constexpr size_t kLists = kArenas * kSizeClasses;

constexpr ListId list_of(Arena arena, SizeClass size_class) {
  return static_cast<ListId>(static_cast<size_t>(arena) * kSizeClasses +
                             static_cast<size_t>(size_class));
}
constexpr Arena arena_of(ListId list) {
  return static_cast<Arena>(static_cast<size_t>(list) / kSizeClasses);
}
constexpr SizeClass class_of(ListId list) {
  return static_cast<SizeClass>(static_cast<size_t>(list) % kSizeClasses);
}

// The client's half of two-level allocation: which objects of its blocks are free. It only keeps
// books; BlockStock talks to the nodes.
class Slabs {
 public:
  struct Slab {
    uint32_t block = 0;
    ListId list{};
    uint32_t capacity = 0;
    uint32_t untouched = 0;       // objects at the block's end that were never handed out
    std::vector<uint16_t> freed;  // offsets in address units
    uint32_t in_limbo = 0;        // freed, but not yet safe to reuse
    uint32_t in_log_tail = 0;     // promised to a log list as its next entry
    uint64_t last_write_id = 0;
    bool sealed = false;
    bool collecting = false;  // its free map shows objects that are already in limbo

    [[nodiscard]] size_t available() const { return untouched + freed.size(); }
    [[nodiscard]] bool empty() const { return available() == capacity; }
  };

  Slabs(const Layout& layout, uint32_t block_bytes, uint64_t regions);

  void grow(uint64_t regions);
  // Hands out nothing more from a region that is lost.
  void seal(uint64_t region);

  void add_fresh(uint32_t block, ListId list);
  // A block with no object known to be free.
  Slab& add_full(uint32_t block, ListId list);
  void remove(uint32_t block);

  [[nodiscard]] bool has_free(ListId list) const { return !open(list).empty(); }
  // Needs has_free(list).
  Address take(ListId list);
  void give_back(Address object);

  // Null if the block is not this client's.
  [[nodiscard]] Slab* find(uint32_t block) const { return slabs_[block].get(); }
  [[nodiscard]] Slab* find(Address object) const { return find(layout_.block_of(object)); }
  [[nodiscard]] uint32_t blocks_in(uint64_t region) const { return blocks_in_region_[region]; }
  // The slabs of a list that have a free object, the one in use first.
  [[nodiscard]] const std::deque<Slab*>& open(ListId list) const {
    return open_[static_cast<size_t>(list)];
  }
  // Blocks that have become empty since the last call; they may have been used again since.
  std::vector<uint32_t> take_emptied() { return std::exchange(emptied_, {}); }

 private:
  const Layout& layout_;
  uint32_t block_bytes_;
  std::vector<std::unique_ptr<Slab>> slabs_;
  std::vector<uint32_t> blocks_in_region_;
  std::array<std::deque<Slab*>, kLists> open_;
  std::vector<uint32_t> emptied_;
};

}  // namespace fusee
