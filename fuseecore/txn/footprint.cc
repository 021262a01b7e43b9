#include "fuseecore/txn/footprint.h"

#include "fuseecore/pool/object.h"
#include "fuseecore/tree/item_node.h"
#include "fuseecore/txn/collection.h"

namespace fusee {
namespace {

// For inner nodes, headers and the room left in leaves.
constexpr double kTreeOverhead = 1.5;

uint64_t estimate_tree_bytes(Tree& tree, uint64_t samples) {
  if (tree.empty()) return 0;
  const uint64_t count = samples == 0 ? tree.size() : std::min(samples, tree.size());
  double bytes = 0;
  tree.visit(0, count, Direction::forward, [&](Item& item) {
    const auto size =
        static_cast<double>(Cell::kOverheadBytes + item.key_size() + item.value_size());
    // What is much longer than a node lies in a byte tree, whose leaves are full.
    bytes += size > kMaxObjectBytes ? size : size * kTreeOverhead;
    return true;
  });
  const double scale = static_cast<double>(tree.size()) / static_cast<double>(count);
  return sizeof(TreeRef) + sizeof(ObjectHeader) + static_cast<uint64_t>(bytes * scale);
}

}  // namespace

uint64_t estimate_bytes(Key key, const Value& value, uint64_t samples) {
  uint64_t object = sizeof(ObjectHeader) + key.name.size() + value.size;
  if (value.deadline_ms != kNoDeadline) object += sizeof value.deadline_ms;
  uint64_t trees = 0;
  if (value.collection != nullptr) {
    object += 1 + value.collection->packed().size();
    for (size_t i = 0; i < Collection::kTrees; ++i) {
      trees += estimate_tree_bytes(value.collection->tree(i), samples);
    }
  }
  return trees + (object <= kMaxObjectBytes ? bytes_of(class_for(object)) : object);
}

}  // namespace fusee
