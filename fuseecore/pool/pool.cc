#include "fuseecore/pool/pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <stdexcept>

#include "fuseecore/errors.h"
#include "fuseecore/fabric/memory_ops.h"

namespace fusee {
namespace {

void add_once(std::vector<NodeId>& nodes, NodeId node) {
  if (std::ranges::count(nodes, node) == 0) nodes.push_back(node);
}

}  // namespace

Pool::Pool(Scheduler& scheduler, Fabric& fabric, const PoolMap& map, Seat seat,
           const Tuning& tuning)
    : scheduler_(scheduler),
      fabric_(fabric),
      geometry_(map.geometry),
      layout_(map.geometry),
      tuning_(tuning),
      mapped_(!fabric.mappings().empty()),
      seat_(seat) {
  if (static_cast<uint32_t>(seat) >= geometry_.seats) throw std::invalid_argument("no such seat");
  install(map, {});
}

// A node that could not be mapped is left to the fabric, whose verbs to it fail.
Pool::Place Pool::place_of(const RegionReplica& replica) {
  Place place{.offset = replica.frame * geometry_.region_bytes, .node = replica.node};
  const std::span<const Mapping> mappings = fabric_.mappings();
  const auto node = static_cast<size_t>(replica.node);
  if (node < mappings.size() &&
      memory_ops::in_bounds(mappings[node], place.offset, geometry_.region_bytes)) {
    place.mapped = mappings[node].base + place.offset;
  } else {
    plain_ = false;
  }
  return place;
}

std::vector<uint32_t> Pool::install(const PoolMap& map, std::span<const RegionCopy> copies) {
  if (map.geometry != geometry_ || map.regions.size() < std::max<size_t>(regions_.size(), 1) ||
      map.regions.size() > kMaxPoolBytes / geometry_.region_bytes) {
    throw std::invalid_argument("a pool has one geometry, never shrinks, and holds at most 2 TB");
  }
  regions_.resize(map.regions.size());
  nodes_.clear();
  primary_nodes_.clear();
  plain_ = mapped_ && copies.empty();
  std::vector<uint32_t> new_primaries;
  for (uint32_t number = 0; number < regions_.size(); ++number) {
    const std::vector<RegionReplica>& replicas = map.regions[number];
    if (replicas.size() > kMaxReplicas)
      throw std::invalid_argument("a region has too many replicas");
    Region& region = regions_[number];
    const Place primary = replicas.empty() ? Place{} : place_of(replicas[kPrimary]);
    if (primary != region.places[kPrimary] || replicas.empty() != (region.replicas == 0)) {
      new_primaries.push_back(number);
    }
    region.places.fill(primary);
    region.replicas = 0;
    for (const RegionReplica& replica : replicas) {
      region.places[region.replicas++] = place_of(replica);
      add_once(nodes_, replica.node);
    }
    if (replicas.empty()) {
      plain_ = false;
    } else {
      add_once(primary_nodes_, primary.node);
    }
  }
  install_copies(copies);
  return new_primaries;
}

void Pool::install_copies(std::span<const RegionCopy> copies) {
  has_copies_ = !copies.empty();
  for (uint32_t number = 0; number < regions_.size(); ++number) {
    std::optional<Copy>& copy = regions_[number].copy;
    const auto wanted = std::ranges::find(copies, number, &RegionCopy::region);
    if (wanted == copies.end()) {
      copy.reset();
    } else if (const Place target = place_of(wanted->target); !copy || copy->target != target) {
      copy = Copy{target, std::vector<bool>(geometry_.region_bytes / kDirtyPageBytes)};
    }
  }
}

void Pool::note_write(Address address, size_t length) {
  std::optional<Copy>& copy = regions_[layout_.region_of(address)].copy;
  if (!copy) return;
  const uint64_t start = layout_.offset_in_region(address);
  for (uint64_t page = start / kDirtyPageBytes; page * kDirtyPageBytes < start + length; ++page) {
    copy->dirty_pages[page] = true;
  }
}

void Pool::map_ahead(Address address, size_t length) const {
  // It fails where pages are larger than the range's alignment; they then fault as usual.
  for (const Place& place : region_at(address, length).all())
    madvise(place.mapped + layout_.offset_in_region(address), length, MADV_POPULATE_WRITE);
}

void Pool::fail_outside() {
  throw Corruption("an address lies outside the pool");
}

}  // namespace fusee
