#include "fuseecore/cluster/node_links.h"

#include <algorithm>
#include <utility>

#include "fuseecore/runtime/log.h"

namespace fusee {

NodeLinks::NodeLinks(EventLoop& loop, FabricKind kind, const LinkOptions& options,
                     std::function<void()> on_progress)
    : fabric_(connect_fabric(loop, kind, options)),
      on_progress_(std::move(on_progress)),
      attempts_(loop) {}

bool NodeLinks::follow(const View& view) {
  for (auto& [node, entry] : links_) {
    if (entry.state == State::dropped || view.find(node) != nullptr) continue;
    fabric_->drop_node(node);
    entry = {State::dropped, view.step};
  }
  release_unused(released_step_);
  for (const Member& member : view.members) {
    if (!member.is_node() || !is_in_use(view, member.node)) continue;
    Link& entry = links_[member.node];
    if (entry.state != State::failed || entry.step == view.step) continue;
    entry = {State::linking, view.step};
    attempts_.spawn(
        [this, node = NodeAddress{member.node, member.profile.address}] { link(node); });
  }
  return std::ranges::none_of(links_,
                              [](const auto& each) { return each.second.state == State::linking; });
}

void NodeLinks::link(const NodeAddress& node) {
  const auto is_wanted = [&] {
    return links_.contains(node.id) && links_[node.id].state == State::linking;
  };
  if (!is_wanted()) return;
  State outcome = State::linked;
  try {
    fabric_->add_node(node);
  } catch (const std::exception& error) {
    if (is_wanted()) log_warning(printable(error.what()));
    outcome = State::failed;
  }
  if (is_wanted()) links_[node.id].state = outcome;
  on_progress_();
}

void NodeLinks::release_unused(uint64_t step) {
  released_step_ = step;
  std::erase_if(links_, [&](const auto& each) {
    const bool unused = each.second.state == State::dropped && each.second.step <= step;
    if (unused) fabric_->forget_node(each.first);
    return unused;
  });
}

void NodeLinks::stop() {
  for (auto& [node, entry] : links_) {
    if (entry.state != State::linking) continue;
    fabric_->drop_node(node);
    entry.state = State::dropped;
  }
  attempts_.join();
}

}  // namespace fusee
