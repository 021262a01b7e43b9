#include "fuseecore/fabric/link_set.h"

#include <absl/container/fixed_array.h>
#include <absl/container/inlined_vector.h>

#include <algorithm>

namespace fusee {
namespace {

constexpr size_t kUsualVerbsPerBatch = 128;

}  // namespace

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
  links_.resize(std::max(links_.size(), index + 1));
  verbs_from_first_.resize(links_.size());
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
  const auto is_sent = [&](const Verb& verb) { return !calls_only || verb.op == VerbOp::call; };
  for (const Verb& verb : verbs) {
    if (!is_sent(verb)) continue;
    if (const FabricStatus status = check(verb); status != FabricStatus::ok) return status;
  }
  // Chains each node's verbs, from the last to the first.
  const auto count = static_cast<uint32_t>(verbs.size());
  absl::FixedArray<uint32_t, kUsualVerbsPerBatch> following(count);
  absl::InlinedVector<size_t, kUsualNodesPerBatch> nodes;
  for (uint32_t index = count; index-- > 0;) {
    if (!is_sent(verbs[index])) continue;
    const auto node = static_cast<size_t>(verbs[index].node);
    if (verbs_from_first_[node] == 0) nodes.push_back(node);
    following[index] = count - std::exchange(verbs_from_first_[node], count - index);
  }
  Link::Completion completion{loop_.current()};
  absl::InlinedVector<Link::Posting, kUsualNodesPerBatch> postings(
      nodes.size(), {verbs, following.data(), &completion});
  for (size_t i = 0; i < nodes.size(); ++i) {
    postings[i].sent.verb = count - std::exchange(verbs_from_first_[nodes[i]], 0);
    links_[nodes[i]]->post(postings[i]);
  }
  while (completion.open_postings > 0) loop_.park();
  return completion.status;
}

}  // namespace fusee
