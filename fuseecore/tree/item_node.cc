#include "fuseecore/tree/item_node.h"

namespace fusee {
namespace {

void store_u16(char* at, size_t number) {
  const auto narrow = static_cast<uint16_t>(number);
  std::memcpy(at, &narrow, sizeof narrow);
}

void append_link(std::string& out, const TreeRef& link) {
  out.append(reinterpret_cast<const char*>(&link), sizeof link);
}

}  // namespace

void Cell::start(std::string& out, std::string_view key, bool cut, const TreeRef& key_link) {
  out.resize(2);
  store_u16(out.data(), key.size() | (cut ? kCut : 0U) | (key_link ? kKeyLink : 0U));
  out += key;
  if (key_link) append_link(out, key_link);
}

void Cell::end_with_link(std::string& out, const TreeRef& link) {
  store_u16(out.data(), load_unaligned<uint16_t>(out.data()) | kValueLink);
  append_link(out, link);
}

void insert_cell(std::string& node, size_t index, std::string_view cell) {
  const size_t cells = ItemNode(node).size();
  const size_t start = ItemNode(node).start_of(index);
  node.insert(2 + 2 * cells + start, cell);
  node.insert(2 + 2 * index, 2, '\0');
  char* table = node.data();
  store_u16(table, cells + 1);
  store_u16(table + 2 + 2 * index, start);
  for (size_t i = index + 1; i <= cells + 1; ++i) {
    store_u16(table + 2 * i, load_unaligned<uint16_t>(table + 2 * i) + cell.size());
  }
}

void erase_cells(std::string& node, size_t first, size_t count) {
  const size_t cells = ItemNode(node).size();
  const size_t start = ItemNode(node).start_of(first);
  const size_t bytes = ItemNode(node).start_of(first + count) - start;
  node.erase(2 + 2 * cells + start, bytes);
  node.erase(2 + 2 * first, 2 * count);
  char* table = node.data();
  store_u16(table, cells - count);
  for (size_t i = first + 1; i <= cells - count; ++i) {
    store_u16(table + 2 * i, load_unaligned<uint16_t>(table + 2 * i) - bytes);
  }
}

}  // namespace fusee
