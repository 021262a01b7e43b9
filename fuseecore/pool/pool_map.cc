#include "fuseecore/pool/pool_map.h"

#include <algorithm>
#include <bit>
#include <stdexcept>

namespace fusee {

Geometry Geometry::for_node_size(uint64_t node_bytes, uint32_t replicas, uint64_t hash_seed) {
  constexpr uint64_t kMiB = uint64_t{1} << 20;
  Geometry geometry;
  geometry.replicas = replicas;
  geometry.hash_seed = hash_seed;
  // Enough regions to spread evenly, and blocks so small that part-filled ones waste little.
  geometry.region_bytes = std::clamp(std::bit_floor(node_bytes / 64), 8 * kMiB, 2048 * kMiB);
  geometry.block_bytes = static_cast<uint32_t>(std::min(geometry.region_bytes / 64, kMiB));
  geometry.seats = node_bytes < 256 * kMiB ? 64 : 256;
  return geometry;
}

void Geometry::validate() const {
  const auto require = [](bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
  };
  require(replicas >= 1 && replicas <= kMaxReplicas, "replicas must be between 1 and 5");
  require(std::has_single_bit(block_bytes) && block_bytes >= 1024 && block_bytes <= 1U << 20,
          "the block size must be a power of two between 1 KB and 1 MB");
  require(std::has_single_bit(region_bytes) && region_bytes >= uint64_t{16} * block_bytes &&
              region_bytes <= uint64_t{1} << 31,
          "the region size must be a power of two between 16 blocks and 2 GB");
  require(seats >= 1 && seats <= 512, "seats must be between 1 and 512");
  require(subtable_groups >= 2 && subtable_groups <= 83, "a subtable has 2 to 83 bucket groups");
  require(bucket_slots >= 1 && bucket_slots <= 7, "a bucket has 1 to 7 slots");
}

}  // namespace fusee
