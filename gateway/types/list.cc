#include "gateway/types/list.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>

#include "gateway/types/packed.h"

namespace fusee {
namespace {

// Past this, rewriting the whole list costs more than copying a path of its tree. It is below
// every size in bytes that the setting can ask for.
constexpr size_t kMaxPackedListBytes = 2048;
// A list is packed again only when far below the limits, so that it does not go back and forth.
constexpr uint64_t kMaxRepackedElements = 8;

}  // namespace

uint64_t List::size() const {
  if (collection_ == nullptr) return 0;
  return tree().empty() ? Packed(collection_->packed()).size() : tree().size();
}

bool List::fits_packed(uint64_t elements, uint64_t bytes) const {
  return bytes <= kMaxPackedListBytes &&
         (packed_size_ < 0 || elements <= static_cast<uint64_t>(packed_size_));
}

size_t List::packed_offset(uint64_t rank) const {
  const Packed packed(collection_->packed());
  return rank == packed.size() ? packed.end() : packed.skip(Packed::begin(), rank);
}

void List::visit(uint64_t first, uint64_t count, Direction direction,
                 Element::Visitor visitor) const {
  if (count == 0) return;
  if (!tree().empty()) {
    tree().visit(first, count, direction, [&](Item& item) {
      Element element(item);
      return visitor(element);
    });
    return;
  }
  const Packed packed(collection_->packed());
  absl::InlinedVector<std::string_view, 16> values(count);
  size_t offset = packed_offset(first);
  for (std::string_view& value : values) value = packed.next(offset);
  if (direction == Direction::backward) std::ranges::reverse(values);
  for (const std::string_view value : values) {
    Element element({}, value);
    if (!visitor(element)) return;
  }
}

void List::insert(uint64_t rank, std::string_view value) {
  if (tree().empty()) {
    const Packed packed(collection_->packed());
    if (fits_packed(packed.size() + 1, packed.end() + Packed::bytes_for(value.size()))) {
      Packed::insert(collection_->edit_packed(), packed_offset(rank), value);
      return;
    }
    unpack();
  }
  tree().insert(rank, value);
}

void List::set(uint64_t rank, std::string_view value) {
  if (!tree().empty()) return tree().set_value(rank, value);
  erase(rank, 1);
  insert(rank, value);
}

void List::erase(uint64_t first, uint64_t count) {
  if (count == 0) return;
  if (tree().empty()) return Packed::erase(collection_->edit_packed(), packed_offset(first), count);
  tree().erase(first, count);
  pack_if_short();
}

void List::unpack() {
  const Packed packed(collection_->packed());
  for (size_t offset = Packed::begin(); offset < packed.end();) {
    tree().insert(tree().size(), packed.next(offset));
  }
  collection_->edit_packed().clear();
}

void List::pack_if_short() {
  const uint64_t elements = tree().size();
  if (elements > kMaxRepackedElements) return;
  uint64_t bytes = Packed::kHeadBytes;
  tree().visit(0, elements, Direction::forward, [&](Item& item) {
    bytes += Packed::bytes_for(item.value_size());
    return true;
  });
  if (!fits_packed(2 * elements, 2 * bytes)) return;
  tree().visit(0, elements, Direction::forward, [&](Item& item) {
    Packed::append(collection_->edit_packed(), item.value());
    return true;
  });
  tree().clear();
}

}  // namespace fusee
