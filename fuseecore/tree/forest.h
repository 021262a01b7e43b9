#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/tree/item_node.h"
#include "fuseecore/tree/node_cache.h"
#include "fuseecore/tree/node_store.h"
#include "fuseecore/tree/tree.h"

namespace fusee {

// A node's payload, and what keeps it alive. A draft's lasts only until the draft changes.
struct LoadedNode {
  std::string_view payload;
  NodeCache::Payload owner;

  [[nodiscard]] ItemNode cells() const { return ItemNode(payload); }
};

// The nodes of one attempt's item trees: stored ones, and drafts, which exist only in memory.
//
// Invariant: only drafts and roots link to drafts, and a stored node is dropped when it is copied
// or unlinked. Whatever is written is flushed before the call returns.
class Forest {
 public:
  Forest(NodeStore& store, NodeCache& cache, std::function<uint64_t()> attempt_id);

  [[nodiscard]] bool is_remote() const { return !reads_.pool().direct(); }
  // The most payload that a stored node has.
  [[nodiscard]] size_t node_bytes() const { return node_bytes_; }

  [[nodiscard]] LoadedNode load(const TreeRef& node);
  // In one round trip.
  [[nodiscard]] std::vector<LoadedNode> load(std::span<const TreeRef> nodes);

  // Points `node` to a new, empty draft.
  std::string& draft(TreeRef& node, uint32_t height);
  // Points `node`, whose payload is given, to a draft of it, unless it is one.
  std::string& edit(TreeRef& node, std::string_view payload);
  // Gives up a node whose links live on elsewhere.
  void drop_node(const TreeRef& node);
  void drop_tree(const TreeRef& root);

  // Cells for leaves, valid until the next of these calls. What is too long for a cell is spilled
  // into a byte tree.
  [[nodiscard]] Cell make_item(std::string_view key, std::string_view value);
  [[nodiscard]] Cell with_value(Cell item, std::string_view value);
  void read_spilled(const TreeRef& link, uint64_t length, std::string& into);

  void note_edited(Tree& tree) { edited_.push_back(&tree); }
  // Writes drafts out if there are too many.
  void limit_drafts();
  // Starts writing the tree's drafts out; flush() must follow.
  void write_out(Tree& tree);
  void flush() { store_.flush(); }
  // A stored tree with the same items and none of the same nodes.
  [[nodiscard]] TreeRef clone(Tree& tree);
  // Forgets all drafts and trees.
  void reset();

 private:
  [[nodiscard]] std::string& draft_of(const TreeRef& node) { return *drafts_[node.write_id]; }
  std::string& new_draft(TreeRef& node, uint64_t place, size_t cost);
  TreeRef spill(std::string_view bytes);
  Cell end_item(std::string_view value);
  TreeRef write_draft(const TreeRef& node, bool is_root);

  NodeStore& store_;
  NodeCache& cache_;
  std::function<uint64_t()> attempt_id_;
  Batch reads_;
  size_t node_bytes_;
  std::vector<std::unique_ptr<std::string>> drafts_;
  std::vector<size_t> unused_drafts_;
  size_t drafted_bytes_ = 0;
  uint32_t loads_ = 0;
  std::vector<Tree*> edited_;
  std::string cell_;
};

}  // namespace fusee
