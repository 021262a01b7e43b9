#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "fuseecore/pool/batch.h"
#include "fuseecore/pool/pool_usage.h"
#include "fuseecore/pool/slabs.h"

namespace fusee {

// Moves whole blocks between this client's slabs, the nodes and other clients.
//
// A block has at most one owner. The primary's table entry decides, and every replica names the
// owner for as long as the block holds anything. A step that a pause interrupts is not repeated:
// the block is then either free or still names this seat, and adopt() finds it.
class BlockStock {
 public:
  BlockStock(Pool& pool, Slabs& slabs);

  // Asks the nodes in turn; false if none has a block for this list. One call at a time.
  bool acquire(ListId list);
  // The blocks must be empty.
  void release(std::span<const uint32_t> blocks);
  // Leaves blocks, with whatever they hold, for another client to adopt.
  void orphan(std::span<const uint32_t> blocks);
  // Takes over a bounded number of blocks that were left for adoption, whose owner is gone, or that
  // name this seat without being in its slabs. Nothing in them is known to be free yet.
  struct Adoption {
    std::vector<uint32_t> blocks;
    bool more = false;  // it is worth trying again
  };
  Adoption adopt();

  // Asks every node.
  [[nodiscard]] PoolUsage usage();

 private:
  struct Orphan;

  [[nodiscard]] BlockEntry entry_for(ListId list, BlockEntry::State state) const;
  std::optional<bool> try_acquire(Batch& batch, ListId list);
  std::vector<Orphan> find_orphans(Batch& batch, bool& more);

  Pool& pool_;
  Slabs& slabs_;
  size_t next_node_;
  uint64_t acquisitions_begun_ = 0;
  bool acquiring_ = false;
};

}  // namespace fusee
