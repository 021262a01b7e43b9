#include "fuseecore/fabric/shm_fabric.h"

namespace fusee {

void ShmFabric::add_node(const NodeAddress& node) {
  std::optional<SharedMemory> memory;
  links_.add(node, [&](Socket& socket, uint64_t bytes) {
    memory.emplace(SharedMemory::receive(socket, bytes));
  });
  mappings_[static_cast<size_t>(node.id)] = memory.value().mapping();
  memories_.emplace(node.id, std::move(memory.value()));
}

void ShmFabric::forget_node(NodeId node) {
  links_.forget(node);
  if (memories_.erase(node) > 0) mappings_[static_cast<size_t>(node)] = {};
}

FabricStatus ShmFabric::execute(std::span<const Verb> verbs) {
  bool has_calls = false;
  // The CPU may let a load overtake earlier stores, which a reliable connection never does.
  bool stores_pending = false;
  for (const Verb& verb : verbs) {
    if (const FabricStatus status = links_.check(verb); status != FabricStatus::ok) {
      memory_ops::drain_writes();
      return status;
    }
    if (verb.op == VerbOp::call) {
      has_calls = true;
      continue;
    }
    if (verb.op == VerbOp::read && std::exchange(stores_pending, false)) memory_ops::drain_writes();
    stores_pending |= verb.op == VerbOp::write;
    apply_verb(verb, mappings_[static_cast<size_t>(verb.node)].base);
  }
  if (stores_pending) memory_ops::drain_writes();
  return has_calls ? links_.execute(verbs, /*calls_only=*/true) : FabricStatus::ok;
}

}  // namespace fusee
