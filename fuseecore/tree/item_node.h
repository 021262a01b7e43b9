#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "fuseecore/tree/tree_ref.h"

// The payload of an item tree's node, which is searched and spliced as it is stored:
//
//   node:  u16 number of cells | u16 end of each cell, counted from the first | cells
//   cell:  u16 key length and flags | key | link to the whole key, if cut | value, or a link
//
// A leaf's cells are items, whose links lead to byte trees. An inner node's cells are separators,
// each with a link to a child for a value.
namespace fusee {

class Cell {
 public:
  static constexpr uint16_t kCut = 1U << 13;  // key() is only a prefix
  static constexpr uint16_t kKeyLink = 1U << 14;
  static constexpr uint16_t kValueLink = 1U << 15;
  // Its head and its place in the node's table.
  static constexpr size_t kOverheadBytes = 2 * sizeof(uint16_t);

  explicit Cell(std::string_view bytes) : bytes_(bytes) {}

  // Makes `out` a cell that lacks only its value.
  static void start(std::string& out, std::string_view key, bool cut, const TreeRef& key_link = {});
  static void end_with_link(std::string& out, const TreeRef& link);

  [[nodiscard]] std::string_view bytes() const { return bytes_; }
  [[nodiscard]] bool has(uint16_t flag) const { return (head() & flag) != 0; }
  [[nodiscard]] std::string_view key() const { return {bytes_.data() + 2, head() % size_t{kCut}}; }
  [[nodiscard]] const char* key_link_at() const { return key().end(); }
  [[nodiscard]] TreeRef key_link() const {
    return has(kKeyLink) ? load_unaligned<TreeRef>(key_link_at()) : TreeRef{};
  }
  // Needs !has(kValueLink).
  [[nodiscard]] std::string_view value() const {
    return {key().end() + (has(kKeyLink) ? sizeof(TreeRef) : 0), bytes_.end()};
  }
  // These two need has(kValueLink).
  [[nodiscard]] const char* link_at() const { return bytes_.end() - sizeof(TreeRef); }
  [[nodiscard]] TreeRef link() const { return load_unaligned<TreeRef>(link_at()); }

  // Calls visit(where a TreeRef is stored).
  template <typename Visitor>
  void for_each_link(Visitor visit) const {
    if (has(kKeyLink)) visit(key_link_at());
    if (has(kValueLink)) visit(link_at());
  }

 private:
  [[nodiscard]] uint16_t head() const { return load_unaligned<uint16_t>(bytes_.data()); }

  std::string_view bytes_;
};

class ItemNode {
 public:
  static constexpr std::string_view kEmpty{"\0\0", 2};

  explicit ItemNode(std::string_view bytes) : bytes_(bytes) {}

  [[nodiscard]] size_t size() const { return load_unaligned<uint16_t>(bytes_.data()); }
  [[nodiscard]] size_t start_of(size_t index) const {
    return index == 0 ? 0 : load_unaligned<uint16_t>(bytes_.data() + 2 * index);
  }
  [[nodiscard]] Cell operator[](size_t index) const {
    return Cell({cells() + start_of(index), cells() + start_of(index + 1)});
  }

  // For inner nodes.
  [[nodiscard]] TreeRef child(size_t index) const {
    return load_unaligned<TreeRef>(cells() + start_of(index + 1) - sizeof(TreeRef));
  }
  [[nodiscard]] uint64_t items_before(size_t index) const {
    uint64_t items = 0;
    for (size_t i = 0; i < index; ++i) items += child(i).count;
    return items;
  }

  template <typename Visitor>
  void for_each_link(Visitor visit) const {
    for (size_t i = 0, end = size(); i < end; ++i) (*this)[i].for_each_link(visit);
  }

 private:
  [[nodiscard]] const char* cells() const { return bytes_.data() + 2 + 2 * size(); }

  std::string_view bytes_;
};

// Changes to a node in memory. `cell` may not lie in `node`.
void insert_cell(std::string& node, size_t index, std::string_view cell);
void erase_cells(std::string& node, size_t first, size_t count);
// `at` points into `node`.
inline void store_link(std::string& node, const char* at, const TreeRef& link) {
  std::memcpy(&node[at - node.data()], &link, sizeof link);
}
inline void set_child(std::string& node, size_t index, const TreeRef& child) {
  store_link(node, ItemNode(node)[index].link_at(), child);
}

}  // namespace fusee
