#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "fuseecore/pool/pool_map.h"

namespace fusee {

struct RingNode {
  NodeId id{};
  uint64_t bytes = 0;
};

// Places as many regions as the nodes can hold, by consistent hashing with bounded loads: a
// region's copies go to the first nodes after it on the ring that still have room. Each node is
// primary for about one in `replicas` of its copies. The order of `nodes` does not matter.
// Throws std::invalid_argument if not even one region fits.
[[nodiscard]] PoolMap place_regions(const Geometry& geometry, std::span<const RingNode> nodes);

// How many regions place_regions() would make; zero if not even one fits.
[[nodiscard]] uint64_t count_regions(const Geometry& geometry, std::span<const RingNode> nodes);

// The order in which a node that joins later takes regions over. It hashes each pair of node and
// region, so other nodes' coming and going does not change it.
[[nodiscard]] std::vector<uint32_t> regions_by_affinity(const PoolMap& map, NodeId node);

}  // namespace fusee
