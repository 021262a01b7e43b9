#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fuseecore/cluster/view.h"

// Where regions go once the pool has formed. In order of urgency: restore the replicas, the least
// replicated regions first; empty the draining nodes; give new nodes their share; grow the pool.
// Applied again and again, place() reaches a map that can_improve() leaves alone.
namespace fusee {

struct Move {
  RegionCopy copy;
  std::optional<NodeId> replaces;  // whose replica goes when the copy is done
};

struct Placement {
  PoolMap map;
  std::vector<Move> moves;  // at most one for each region
};

// The map after the `finished` moves, and about `cycle_bytes` of moves to make next. It takes no
// frame that `view` uses, even one that the new map gives up.
[[nodiscard]] Placement place(const View& view, std::span<const Move> finished,
                              uint64_t cycle_bytes);

// Whether place() would move or add regions.
[[nodiscard]] bool can_improve(const View& view);
// About how many moves are left.
[[nodiscard]] uint64_t count_moves(const View& view);

[[nodiscard]] uint64_t count_replicas(const PoolMap& map, NodeId node);

// Why the node cannot be emptied, in words for the operator.
[[nodiscard]] std::optional<std::string> obstacle_to_drain(const View& view, NodeId node);

}  // namespace fusee
