#include "fuseecore/txn/collection.h"

#include <algorithm>
#include <stdexcept>

#include "fuseecore/index/key_id.h"
#include "fuseecore/tree/forest.h"

namespace fusee {

static_assert(sizeof(ObjectHeader) + sizeof(int64_t) + kMaxPackedKeyBytes +
                  CollectionField::bytes_for(Collection::kTrees, Collection::kMaxPackedBytes) <=
              kMaxObjectBytes);

void Collection::open(Forest& forest, ValueType type, std::string_view field) {
  type_ = type;
  is_new_ = field.empty();
  has_key_ = !is_new_;
  touched_ = owns_packed_ = false;
  deadline_ms_ = kNoDeadline;
  const CollectionField parts{field};
  stored_ = is_new_ ? field : parts.packed();
  for (size_t i = 0; i < kTrees; ++i) {
    Tree& tree = trees_[i];
    tree.forest_ = &forest;
    tree.root_ = !is_new_ && i < parts.trees() ? parts.root(i) : TreeRef{};
    tree.edited_ = tree.grew_ = false;
  }
}

void Collection::copy_from(Collection& source) {
  edit_packed() = source.packed();
  for (size_t i = 0; i < kTrees; ++i) trees_[i].root_ = trees_[i].forest_->clone(source.trees_[i]);
}

void Collection::clear() {
  for (Tree& tree : trees_) tree.clear();
  stored_ = {};
  owns_packed_ = false;
}

void Collection::release_memory() {
  if (own_packed_.capacity() > kMaxPackedBytes / 4) std::string().swap(own_packed_);
}

bool Collection::changed() const {
  return is_new_ || touched_ || owns_packed_ || std::ranges::any_of(trees_, &Tree::edited_);
}

// Packed bytes that take the place of a tree's items add nothing.
bool Collection::grew() const {
  if (is_new_ || std::ranges::any_of(trees_, &Tree::grew_)) return true;
  return packed().size() > stored_.size() && std::ranges::none_of(trees_, &Tree::edited_);
}

size_t Collection::stored_trees() const {
  size_t count = kTrees;
  while (count > 0 && trees_[count - 1].empty()) --count;
  return count;
}

size_t Collection::field_bytes() const {
  if (packed().size() > kMaxPackedBytes) throw std::length_error("too many packed bytes");
  return CollectionField::bytes_for(stored_trees(), packed().size());
}

void Collection::store_field(char* field) const {
  const size_t count = stored_trees();
  *field++ = static_cast<char>(count);
  for (size_t i = 0; i < count; ++i, field += sizeof(TreeRef)) {
    std::memcpy(field, &trees_[i].root_, sizeof(TreeRef));
  }
  packed().copy(field, packed().size());
}

}  // namespace fusee
