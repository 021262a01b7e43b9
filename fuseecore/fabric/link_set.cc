#include "fuseecore/fabric/link_set.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>

namespace fusee {

LinkSet::~LinkSet() {
  for (const auto& link : links_) {
    if (link) link->close();
  }
}

void LinkSet::add(const NodeAddress& node, const Link::Attach& attach,
                  std::function<void()> on_down) {
  const auto index = static_cast<size_t>(node.id);
  if (index >= kMaxNodeIds || find(node.id) != nullptr) {
    throw std::invalid_argument("a node's id is out of range or in use");
  }
  if (index >= links_.size()) links_.resize(index + 1);
  // In the table from the start, so that drop() can cut the opening short.
  const auto link = links_[index] =
      std::make_shared<Link>(loop_, options_, node, std::move(on_down));
  try {
    link->open(attach);
  } catch (const std::exception&) {
    link->close();
    if (links_[index] == link) links_[index].reset();
    throw;
  }
}

void LinkSet::drop(NodeId node) {
  if (Link* link = find(node)) link->close();
}

void LinkSet::forget(NodeId node) {
  drop(node);
  if (find(node) != nullptr) links_[static_cast<size_t>(node)].reset();
}

FabricStatus LinkSet::execute(std::span<const Verb> verbs, bool calls_only) {
  absl::InlinedVector<NodeId, kUsualNodesPerBatch> nodes;
  for (const Verb& verb : verbs) {
    if (calls_only && verb.op != VerbOp::call) continue;
    if (const FabricStatus status = check(verb); status != FabricStatus::ok) return status;
    if (std::ranges::find(nodes, verb.node) == nodes.end()) nodes.push_back(verb.node);
  }
  Link::Completion completion{loop_.current()};
  absl::InlinedVector<Link::Posting, kUsualNodesPerBatch> postings(
      nodes.size(), {verbs, calls_only, &completion});
  for (size_t i = 0; i < nodes.size(); ++i) {
    links_[static_cast<size_t>(nodes[i])]->post(postings[i]);
  }
  while (completion.open_postings > 0) loop_.park();
  return completion.status;
}

}  // namespace fusee
