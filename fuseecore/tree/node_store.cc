#include "fuseecore/tree/node_store.h"

namespace fusee {
namespace {

constexpr size_t kBytesInFlight = size_t{1} << 20;
constexpr size_t kNodesReadAtOnce = 256;

}  // namespace

std::vector<const ObjectHeader*> load_nodes(Batch& batch, Scratch& scratch,
                                            std::span<const TreeRef> nodes) {
  std::vector<const ObjectHeader*> objects;
  objects.reserve(nodes.size());
  for (const TreeRef& node : nodes) {
    const ObjectRef place = object_of(node);
    objects.push_back(batch.fetch(place.address, bytes_of(place.size_class), scratch));
  }
  batch.run();
  for (size_t i = 0; i < nodes.size(); ++i) {
    const size_t available = bytes_of(object_of(nodes[i]).size_class);
    const ObjectHeader& object = *objects[i];
    if (object.id() != nodes[i].write_id || object.total_bytes() > available ||
        (!batch.pool().mapped() && !object.intact(available))) {
      throw Corruption("a tree node is not the one that its parent names");
    }
  }
  return objects;
}

std::vector<TreeRef> children_of(const ObjectHeader& node) {
  std::vector<TreeRef> children(node.value_bytes / sizeof(TreeRef));
  for (size_t i = 0; i < children.size(); ++i) {
    children[i] = node.load<TreeRef>(node.value_offset() + i * sizeof(TreeRef));
  }
  return children;
}

void retire_drops(Batch& batch, Reclaimer& reclaimer, std::span<const Drop> drops) {
  std::vector<TreeRef> inner;
  const auto retire = [&](const TreeRef& node, bool whole_subtree) {
    reclaimer.retire(object_of(node).address);
    if (whole_subtree && height_of(node) > 0) inner.push_back(node);
  };
  for (const Drop& drop : drops) retire(drop.node(), drop.whole_subtree());
  if (inner.empty()) return;

  Scratch scratch;
  while (!inner.empty()) {
    const size_t left = inner.size() - std::min(inner.size(), kNodesReadAtOnce);
    const auto nodes = load_nodes(batch, scratch, std::span(inner).subspan(left));
    inner.resize(left);
    for (const ObjectHeader* node : nodes) {
      for (const TreeRef& child : children_of(*node)) retire(child, true);
    }
    scratch.reset();
  }
}

size_t NodeStore::payload_bytes() const {
  return writer_.batch().pool().tuning().tree_node_bytes - sizeof(ObjectHeader);
}

void NodeStore::begin_edit(uint64_t attempt_id, Arena arena) {
  attempt_id_ = attempt_id;
  arena_ = arena;
}

ObjectHeader& NodeStore::draft(size_t payload_bytes) {
  if (drafted_bytes_ >= kBytesInFlight) flush();
  drafted_bytes_ += sizeof(ObjectHeader) + payload_bytes;
  return draft_object(drafts_, ObjectKind::tree_node, 0, 0, payload_bytes);
}

TreeRef NodeStore::put(ObjectHeader& node, uint32_t height, uint64_t count) {
  node.attempt_id = attempt_id_;
  const ObjectRef place = writer_.append(node, arena_);
  added_.push_back(place.address);
  return {tree_place(place, height), node.write_id, count};
}

void NodeStore::flush() {
  writer_.flush();
  drafts_.reset();
  drafted_bytes_ = 0;
}

}  // namespace fusee
