#include "fuseecore/pool/pool.h"

#include <algorithm>
#include <stdexcept>

#include "fuseecore/errors.h"
#include "fuseecore/fabric/memory_ops.h"

namespace fusee {
namespace {

Pool::Place place_of(const RegionReplica& replica, uint64_t region_bytes,
                     std::span<const Mapping> mappings) {
  Pool::Place place{.offset = replica.frame * region_bytes, .node = replica.node};
  if (mappings.empty()) return place;
  const auto node = static_cast<size_t>(replica.node);
  if (node >= mappings.size() ||
      !memory_ops::in_bounds(mappings[node], place.offset, region_bytes)) {
    throw std::invalid_argument("a region lies outside its node's memory");
  }
  place.mapped = mappings[node].base + place.offset;
  return place;
}

}  // namespace

Pool::Pool(Scheduler& scheduler, Fabric& fabric, const PoolMap& map, Seat seat,
           const Tuning& tuning)
    : scheduler_(scheduler),
      fabric_(fabric),
      geometry_(map.geometry),
      layout_(map.geometry),
      regions_(map.regions.size()),
      mapped_(!fabric.mappings().empty()),
      seat_(seat),
      tuning_(tuning) {
  if (regions_ == 0 || regions_ > kMaxPoolBytes / geometry_.region_bytes) {
    throw std::invalid_argument("a pool needs at least one region and at most 2 TB");
  }
  if (static_cast<uint32_t>(seat) >= geometry_.seats) throw std::invalid_argument("no such seat");
  for (const auto& replicas : map.regions) {
    if (replicas.size() != geometry_.replicas) {
      throw std::invalid_argument("a region has the wrong number of replicas");
    }
    for (const RegionReplica& replica : replicas) {
      places_.push_back(place_of(replica, geometry_.region_bytes, fabric.mappings()));
    }
    if (std::ranges::count(allocating_nodes_, replicas[kPrimary].node) == 0) {
      allocating_nodes_.push_back(replicas[kPrimary].node);
    }
  }
}

void Pool::fail_outside() {
  throw Corruption("an address lies outside the pool");
}

}  // namespace fusee
