#include "fuseecore/pool/ring.h"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <stdexcept>
#include <vector>

namespace fusee {
namespace {

constexpr uint64_t kPointsPerNode = 64;
constexpr uint64_t kRegionDomain = ~uint64_t{0};

struct Holder {
  NodeId id{};
  uint64_t frames = 0;
  uint64_t quota = 0;  // copies that it has yet to take
  uint32_t copies = 0;
  uint32_t primaries = 0;
};

struct Point {
  uint64_t position = 0;
  Holder* holder = nullptr;
};

uint64_t position_of(uint64_t domain, uint64_t number, uint64_t seed) {
  const std::array<uint64_t, 2> words{domain, number};
  return XXH3_64bits_withSeed(words.data(), sizeof(words), seed);
}

// A node holds at most one copy of each region, so a very large node cannot be filled.
uint64_t usable_frames(const std::vector<Holder>& holders, uint64_t regions) {
  uint64_t total = 0;
  for (const Holder& holder : holders) total += std::min(holder.frames, regions);
  return total;
}

uint64_t most_regions(const std::vector<Holder>& holders, const Geometry& geometry) {
  uint64_t fits = 0;
  uint64_t too_many = kMaxPoolBytes / geometry.region_bytes + 1;
  while (fits + 1 < too_many) {
    const uint64_t middle = (fits + too_many) / 2;
    (usable_frames(holders, middle) >= middle * geometry.replicas ? fits : too_many) = middle;
  }
  return fits;
}

void set_quotas(std::vector<Holder>& holders, uint64_t regions, uint32_t replicas) {
  for (Holder& holder : holders) holder.quota = std::min(holder.frames, regions);
  for (uint64_t total = usable_frames(holders, regions); total > regions * replicas; --total) {
    --std::ranges::max_element(holders, {}, &Holder::quota)->quota;
  }
}

std::vector<Point> make_ring(std::vector<Holder>& holders, uint64_t regions, uint64_t seed) {
  const uint64_t total = usable_frames(holders, regions);
  std::vector<Point> ring;
  for (Holder& holder : holders) {
    const uint64_t points = 1 + kPointsPerNode * holders.size() * holder.quota / total;
    for (uint64_t point = 0; point < points; ++point) {
      ring.push_back({position_of(static_cast<uint64_t>(holder.id), point, seed), &holder});
    }
  }
  std::ranges::stable_sort(ring, {}, &Point::position);
  return ring;
}

// The quotas add up to `replicas` times the regions left, and none exceeds the regions left. Taking
// every node that is at that limit keeps both true, so the walk always finds enough nodes.
std::vector<Holder*> choose(std::vector<Holder>& holders, const std::vector<Point>& ring,
                            uint64_t position, uint64_t regions_left, uint32_t replicas) {
  std::vector<Holder*> chosen;
  for (Holder& holder : holders) {
    if (holder.quota == regions_left) chosen.push_back(&holder);
  }
  size_t next = std::ranges::lower_bound(ring, position, {}, &Point::position) - ring.begin();
  for (; chosen.size() < replicas; ++next) {
    Holder* holder = ring[next % ring.size()].holder;
    if (holder->quota > 0 && std::ranges::count(chosen, holder) == 0) chosen.push_back(holder);
  }
  return chosen;
}

std::vector<Holder> holders_of(const Geometry& geometry, std::span<const RingNode> nodes) {
  std::vector<Holder> holders;
  for (const RingNode& node : nodes) {
    holders.push_back({node.id, std::min(node.bytes, kMaxPoolBytes) / geometry.region_bytes});
  }
  std::ranges::sort(holders, {}, &Holder::id);
  return holders;
}

}  // namespace

uint64_t count_regions(const Geometry& geometry, std::span<const RingNode> nodes) {
  return most_regions(holders_of(geometry, nodes), geometry);
}

std::vector<uint32_t> regions_by_affinity(const PoolMap& map, NodeId node) {
  std::vector<uint32_t> regions(map.regions.size());
  std::iota(regions.begin(), regions.end(), 0);
  std::ranges::sort(regions, {}, [&](uint32_t region) {
    return position_of(static_cast<uint64_t>(node), region, ~map.geometry.hash_seed);
  });
  return regions;
}

PoolMap place_regions(const Geometry& geometry, std::span<const RingNode> nodes) {
  geometry.validate();
  std::vector<Holder> holders = holders_of(geometry, nodes);
  const uint64_t regions = most_regions(holders, geometry);
  if (regions == 0) throw std::invalid_argument("the nodes cannot hold every copy of one region");
  set_quotas(holders, regions, geometry.replicas);
  const std::vector<Point> ring = make_ring(holders, regions, geometry.hash_seed);

  const auto primaries_owed = [&](const Holder* holder) {
    return int64_t{holder->copies} - int64_t{holder->primaries} * geometry.replicas;
  };
  PoolMap map{geometry};
  for (uint64_t region = 0; region < regions; ++region) {
    std::vector<Holder*> chosen =
        choose(holders, ring, position_of(kRegionDomain, region, geometry.hash_seed),
               regions - region, geometry.replicas);
    std::ranges::stable_sort(chosen, std::greater(), primaries_owed);
    ++chosen.front()->primaries;
    std::vector<RegionReplica>& copies = map.regions.emplace_back();
    for (Holder* holder : chosen) {
      copies.push_back({holder->id, holder->copies++});
      --holder->quota;
    }
  }
  return map;
}

}  // namespace fusee
