#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "fuseecore/client/plan.h"
#include "fuseecore/fabric/fabric.h"
#include "fuseecore/pool/layout.h"
#include "fuseecore/pool/pool_map.h"

namespace fusee {

// The node's half of two-level allocation: it hands out blocks of the regions whose primary it
// holds, and wipes blocks that come back. This is all that a node knows about the pool's format.
class BlockService {
 public:
  // Must leave the bytes zero; it may give their pages back to the system.
  using Wipe = std::function<void(std::span<std::byte>)>;

  BlockService(NodeId self, const PoolMap& map, Mapping memory, Wipe wipe);

  // Takes on a new step's map. Frames that it no longer gives this node are wiped, so a frame in no
  // map and no copy is all zeros. Throws std::invalid_argument.
  //
  // Not for a `pause`: clients may still be taking blocks and copying under the old map.
  void follow(const PoolMap& map, std::span<const RegionCopy> copies);

  // Answers a `call` verb. Safe for any input.
  uint64_t call(uint64_t request, uint64_t argument);

  // Over the regions whose primary is here, so that the nodes' figures add up to the pool's.
  [[nodiscard]] uint64_t used_bytes() const;
  [[nodiscard]] uint64_t capacity_bytes() const;

 private:
  uint32_t allocate(BlockEntry entry);
  bool release(uint64_t number);
  void find_free_blocks();
  [[nodiscard]] bool is_free(uint32_t block) const;
  [[nodiscard]] uint64_t blocks_withheld_from(Arena arena) const;
  // Null if this node has no replica of the address.
  [[nodiscard]] std::byte* local(Address address) const;

  NodeId self_;
  PoolMap map_;
  Layout layout_;
  Mapping memory_;
  Wipe wipe_;
  std::vector<bool> frames_in_use_;
  std::vector<uint32_t> free_blocks_;
  uint64_t total_blocks_ = 0;
};

}  // namespace fusee
