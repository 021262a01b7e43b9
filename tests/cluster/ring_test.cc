#include "fuseecore/pool/ring.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>

namespace fusee {
namespace {

constexpr uint64_t kRegion = uint64_t{8} << 20;

Geometry geometry(uint32_t replicas, uint64_t seed = 1) {
  return {.replicas = replicas, .region_bytes = kRegion, .hash_seed = seed};
}

std::vector<RingNode> nodes_with(const std::vector<uint64_t>& frames) {
  std::vector<RingNode> nodes;
  nodes.reserve(frames.size());
  for (const uint64_t count : frames) {
    nodes.push_back({static_cast<NodeId>(nodes.size()), count * kRegion + 4096});
  }
  return nodes;
}

TEST(Ring, PlacesEveryRegionThatFitsOnDistinctNodesAndFrames) {
  std::mt19937_64 random(7);
  for (int round = 0; round < 300; ++round) {
    const auto replicas = static_cast<uint32_t>(1 + random() % kMaxReplicas);
    std::vector<uint64_t> frames(replicas + random() % 6);
    for (uint64_t& count : frames) count = 2 + random() % (random() % 4 == 0 ? 400 : 60);
    const PoolMap map = place_regions(geometry(replicas, random()), nodes_with(frames));

    std::set<std::pair<NodeId, uint32_t>> taken;
    for (const auto& copies : map.regions) {
      std::set<NodeId> holders;
      for (const RegionReplica& copy : copies) {
        holders.insert(copy.node);
        ASSERT_LT(copy.frame, frames.at(static_cast<size_t>(copy.node)));
        ASSERT_TRUE(taken.emplace(copy.node, copy.frame).second);
      }
      ASSERT_EQ(copies.size(), replicas);
      ASSERT_EQ(holders.size(), replicas);
    }
    const uint64_t one_more = map.regions.size() + 1;
    uint64_t room = 0;
    for (const uint64_t count : frames) room += std::min(count, one_more);
    ASSERT_LT(room, one_more * replicas) << "another region would fit in round " << round;
  }
}

TEST(Ring, SpreadsPrimariesEvenly) {
  for (uint32_t replicas = 1; replicas <= kMaxReplicas; ++replicas) {
    for (size_t count = replicas; count <= 9; ++count) {
      const PoolMap map =
          place_regions(geometry(replicas), nodes_with(std::vector<uint64_t>(count, 64)));
      std::map<NodeId, int> primaries;
      for (const auto& copies : map.regions) ++primaries[copies.front().node];
      ASSERT_EQ(primaries.size(), count);
      for (const auto& [node, held] : primaries) EXPECT_NEAR(held, 64.0 / replicas, 2.0);
    }
  }
}

TEST(Ring, AnAddedNodeLeavesMostCopiesWhereTheyWere) {
  const PoolMap before = place_regions(geometry(3), nodes_with(std::vector<uint64_t>(8, 128)));
  const PoolMap after = place_regions(geometry(3), nodes_with(std::vector<uint64_t>(9, 128)));
  size_t kept = 0;
  for (size_t region = 0; region < before.regions.size(); ++region) {
    for (const RegionReplica& copy : before.regions[region]) {
      kept += std::ranges::count(after.regions[region], copy.node, &RegionReplica::node);
    }
  }
  EXPECT_GT(kept, before.regions.size() * 3 * 3 / 4);
}

TEST(Ring, IgnoresTheOrderOfNodes) {
  std::vector<RingNode> nodes = nodes_with({10, 30, 20, 25});
  const PoolMap map = place_regions(geometry(2), nodes);
  std::ranges::reverse(nodes);
  EXPECT_EQ(place_regions(geometry(2), nodes), map);
}

TEST(Ring, StaysWithinTheAddressSpace) {
  const std::vector<RingNode> nodes{{NodeId{0}, kMaxPoolBytes}, {NodeId{1}, kMaxPoolBytes}};
  const PoolMap map = place_regions(Geometry::for_node_size(kMaxPoolBytes, 1, 1), nodes);
  EXPECT_EQ(map.regions.size() * map.geometry.region_bytes, kMaxPoolBytes);
}

TEST(Ring, RefusesTooFewNodes) {
  EXPECT_THROW(std::ignore = place_regions(geometry(3), nodes_with({9, 9})), std::invalid_argument);
}

}  // namespace
}  // namespace fusee
