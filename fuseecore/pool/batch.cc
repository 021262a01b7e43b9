#include "fuseecore/pool/batch.h"

#include "fuseecore/errors.h"

namespace fusee {

void Batch::add(VerbOp op, const Pool::Place& place, Address address, size_t length, void* buffer) {
  verbs_.push_back({.op = op,
                    .fenced = fenced_,
                    .node = place.node,
                    .length = static_cast<uint32_t>(length),
                    .offset = place.offset + pool_.layout().offset_in_region(address),
                    .local = buffer});
}

void Batch::call(NodeId node, BlockCall request, uint64_t argument, uint64_t* answer) {
  verbs_.push_back({.op = VerbOp::call,
                    .node = node,
                    .length = sizeof *answer,
                    .local = answer,
                    .operand = static_cast<uint64_t>(request),
                    .swap = argument});
}

FabricStatus Batch::execute() {
  const FabricStatus status = pool_.fabric().execute(verbs_);
  verbs_.clear();
  return status;
}

void Batch::fail() {
  throw Unavailable("a memory node is unreachable");
}

}  // namespace fusee
