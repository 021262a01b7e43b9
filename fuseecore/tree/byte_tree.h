#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "fuseecore/tree/node_store.h"

// Long strings as counted copy-on-write B+trees whose elements are bytes.
//
// Invariant: all leaves are equally deep, and a pointer's count is the number of bytes below it. An
// edit leaves the old tree whole and shares every node off the paths that it touches.
namespace fusee::byte_tree {

// The range must lie within the tree.
void read(Batch& batch, const TreeRef& root, uint64_t offset, std::span<char> into);

// The tree with `bytes` at `offset`, and zeros in any gap before it. `root` may be null; `bytes`
// may not be empty.
[[nodiscard]] TreeRef write(NodeStore& store, const TreeRef& root, uint64_t offset,
                            std::string_view bytes);

// A new tree, which can be read once the store is flushed.
[[nodiscard]] TreeRef start_writing(NodeStore& store, std::string_view bytes);

}  // namespace fusee::byte_tree
