#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>
#include <string_view>

#include "fuseecore/tree/forest.h"

namespace fusee {

// The way from an item tree's root to one cell, and the edits that can be made there.
//
// Invariant: all leaves are equally deep, no node is empty, and a link's count is the number of
// items below it. A child's separator is above every key of the children before it and not above
// any of its own. A cut separator tells that only of keys that do not start with it; the others
// are compared with the child's first key. A node's first separator means nothing.
class Path {
 public:
  Path(Forest& forest, TreeRef& root) : forest_(forest), root_(root) {}

  // Each of these three starts a new path. This one leads to where the key is or would be.
  bool find(std::string_view key);
  // `rank` may be the tree's size.
  void go_to(uint64_t rank);
  // Erases a first part of the range, and returns how many items that was.
  uint64_t erase_some(uint64_t first, uint64_t count);

  [[nodiscard]] uint64_t rank() const;
  [[nodiscard]] std::string_view leaf() const { return steps_.back().node.payload; }
  [[nodiscard]] size_t index() const { return steps_.back().index; }
  [[nodiscard]] Cell cell() const { return ItemNode(leaf())[index()]; }

  // Each of these ends the path.
  void insert(Cell item);
  // The new item has taken over the old one's key.
  void replace(Cell item);
  void erase() { erase_cells_here(1, 1, true); }
  // Merges the underfull nodes along the path.
  void mend();

  // The child of an inner node that holds a key, or a rank, which becomes the rank in that child.
  [[nodiscard]] size_t child_for(ItemNode node, std::string_view key);
  [[nodiscard]] static size_t child_for(ItemNode node, uint64_t items, uint64_t& rank);

 private:
  struct Step {
    TreeRef ref;
    LoadedNode node;
    size_t index = 0;
  };
  // Where an overfull node is cut. Growth at an end of the tree leaves full nodes behind.
  enum class Cut : uint8_t { middle, after_first, before_last };

  Step& step_to(const TreeRef& node);
  int compare(std::string_view key, Cell item);
  bool reaches(std::string_view key, Cell separator);
  std::string& edit_last();
  void erase_cells_here(size_t cells, uint64_t items, bool merging);
  void relink(int64_t added_items, Cut cut, bool merging);
  void settle_root(Cut cut);
  void merge(std::string& parent, size_t left_index);
  void split(std::string& parent, size_t index, Cut cut);

  Forest& forest_;
  TreeRef& root_;
  absl::InlinedVector<Step, 8> steps_;
};

}  // namespace fusee
