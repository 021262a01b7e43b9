#pragma once

#include <cstdint>
#include <vector>

#include "fuseecore/fabric/fabric.h"

namespace fusee {

inline constexpr uint32_t kMaxReplicas = 5;
inline constexpr uint64_t kMaxPoolBytes = uint64_t{1} << 41;
inline constexpr uint64_t kMinNodeBytes = uint64_t{16} << 20;

// A client's place in the pool's per-client tables. It passes to another client only after its
// holder has left cleanly or has been recovered.
enum class Seat : uint16_t {};

// The shape of a pool, fixed when the cluster forms.
struct Geometry {
  uint32_t replicas = 3;
  uint64_t region_bytes = uint64_t{16} << 20;  // a power of two
  uint32_t block_bytes = 256U << 10;           // a power of two
  uint32_t seats = 256;
  uint32_t subtable_groups = 83;
  uint32_t bucket_slots = 7;
  uint64_t hash_seed = 0;

  // Sizes that suit a pool whose smallest node exports `node_bytes`.
  static Geometry for_node_size(uint64_t node_bytes, uint32_t replicas, uint64_t hash_seed);
  // Throws std::invalid_argument.
  void validate() const;

  bool operator==(const Geometry&) const = default;
};

// One copy of a region: it starts at byte `frame * region_bytes` of the node's memory.
struct RegionReplica {
  NodeId node{};
  uint32_t frame = 0;

  bool operator==(const RegionReplica&) const = default;
};

// Where the pool's address space lives. Memory that is all zeros is a valid, empty pool.
struct PoolMap {
  Geometry geometry;
  // By region number: `replicas` copies on distinct nodes, the primary first.
  std::vector<std::vector<RegionReplica>> regions;

  bool operator==(const PoolMap&) const = default;
};

}  // namespace fusee
