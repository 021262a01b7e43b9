#include "fuseecore/tree/byte_tree.h"

#include <algorithm>
#include <string>

namespace fusee::byte_tree {
namespace {

// Bytes at a position in the string.
struct Piece {
  uint64_t start = 0;
  std::string_view bytes;

  [[nodiscard]] uint64_t end() const { return start + bytes.size(); }

  // Copies what overlaps `into`, which stands for the string from `into_start` on.
  void copy_to(uint64_t into_start, std::span<char> into) const {
    const uint64_t from = std::max(start, into_start);
    const uint64_t to = std::min(end(), into_start + into.size());
    if (from < to) bytes.copy(&into[from - into_start], to - from, from - start);
  }
};

const ObjectHeader& load_node(Batch& batch, Scratch& scratch, const TreeRef& node) {
  return *load_nodes(batch, scratch, {&node, 1}).front();
}

// `siblings` cover the string from `start` on. Those in the range are read in one round trip.
void read_range(Batch& batch, std::span<const TreeRef> siblings, uint64_t start, uint64_t offset,
                std::span<char> into) {
  for (; !siblings.empty() && start + siblings.front().count <= offset;
       siblings = siblings.subspan(1)) {
    start += siblings.front().count;
  }
  size_t needed = 0;
  for (uint64_t end = start; needed < siblings.size() && end < offset + into.size(); ++needed) {
    end += siblings[needed].count;
  }
  Scratch scratch;
  const auto nodes = load_nodes(batch, scratch, siblings.first(needed));
  for (size_t i = 0; i < needed; start += siblings[i++].count) {
    if (height_of(siblings[i]) == 0) {
      Piece{start, nodes[i]->value()}.copy_to(offset, into);
    } else {
      read_range(batch, children_of(*nodes[i]), start, offset, into);
    }
  }
}

class Edit {
 public:
  Edit(NodeStore& store, Piece piece)
      : store_(store), reads_(store.batch().pool()), piece_(piece) {}

  TreeRef apply(const TreeRef& root) {
    std::vector<TreeRef> level;
    if (root) {
      rewrite(root, 0, true, level);
    } else {
      write_leaves({}, piece_.end(), level);
    }
    while (level.size() > 1) {
      std::vector<TreeRef> parents;
      write_inner_nodes(level, parents);
      level = std::move(parents);
    }
    return level.front();
  }

 private:
  // Adds to `out` the nodes that take the place of `node`. The last node of a level also takes
  // whatever lies past the string's end.
  void rewrite(const TreeRef& node, uint64_t start, bool last, std::vector<TreeRef>& out) {
    const uint64_t end = start + node.count;
    if (piece_.end() <= start || (piece_.start >= end && !last)) return out.push_back(node);
    store_.drop_node(node);
    scratch_.reset();
    if (height_of(node) == 0) {
      const bool replaced = piece_.start <= start && piece_.end() >= end;
      const Piece old{start, replaced ? "" : load_node(reads_, scratch_, node).value()};
      return write_leaves(old, last ? std::max(end, piece_.end()) : end, out);
    }
    const std::vector<TreeRef> children = children_of(load_node(reads_, scratch_, node));
    std::vector<TreeRef> new_children;
    for (const TreeRef& child : children) {
      rewrite(child, start, last && &child == &children.back(), new_children);
      start += child.count;
    }
    write_inner_nodes(new_children, out);
  }

  void write_leaves(Piece old, uint64_t end, std::vector<TreeRef>& out) {
    for (uint64_t start = old.start; start < end;) {
      const size_t count = std::min<uint64_t>(end - start, store_.payload_bytes());
      ObjectHeader& leaf = store_.draft(count);
      const std::span<char> payload(leaf.at(leaf.value_offset()), count);
      if (piece_.start > start) std::ranges::fill(payload, '\0');
      old.copy_to(start, payload);
      piece_.copy_to(start, payload);
      out.push_back(store_.put(leaf, 0, count));
      start += count;
    }
  }

  // Strings grow only at their end, so filling nodes from the left keeps them full.
  void write_inner_nodes(std::span<const TreeRef> children, std::vector<TreeRef>& out) {
    const size_t fanout = store_.payload_bytes() / sizeof(TreeRef);
    while (!children.empty()) {
      const auto group = children.first(std::min(fanout, children.size()));
      ObjectHeader& node = store_.draft(group.size_bytes());
      std::memcpy(node.at(node.value_offset()), group.data(), group.size_bytes());
      uint64_t count = 0;
      for (const TreeRef& child : group) count += child.count;
      out.push_back(store_.put(node, height_of(group.front()) + 1, count));
      children = children.subspan(group.size());
    }
  }

  NodeStore& store_;
  Batch reads_;
  Piece piece_;
  Scratch scratch_;
};

}  // namespace

void read(Batch& batch, const TreeRef& root, uint64_t offset, std::span<char> into) {
  if (!into.empty()) read_range(batch, {&root, 1}, 0, offset, into);
}

TreeRef write(NodeStore& store, const TreeRef& root, uint64_t offset, std::string_view bytes) {
  const TreeRef edited = Edit(store, {offset, bytes}).apply(root);
  store.flush();
  return edited;
}

TreeRef start_writing(NodeStore& store, std::string_view bytes) {
  return Edit(store, {0, bytes}).apply({});
}

}  // namespace fusee::byte_tree
