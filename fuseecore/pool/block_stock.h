#pragma once

#include <cstdint>
#include <span>

#include "fuseecore/pool/pool.h"
#include "fuseecore/pool/slabs.h"

namespace fusee {

// Moves whole blocks between this client's slabs, the nodes and other clients.
//
// A block has at most one owner. The primary's table entry decides, and every replica names the
// owner for as long as the block holds anything.
class BlockStock {
 public:
  BlockStock(Pool& pool, Slabs& slabs);

  // Asks the nodes in turn; false if none has a block for this list.
  bool acquire(ListId list);
  // The blocks must be empty.
  void release(std::span<const uint32_t> blocks);
  // Leaves blocks, with whatever they hold, for another client to adopt.
  void orphan(std::span<const uint32_t> blocks);
  // Takes over a bounded number of orphans; false if it found none.
  bool adopt();

 private:
  [[nodiscard]] BlockEntry entry_for(ListId list, BlockEntry::State state) const;

  Pool& pool_;
  Slabs& slabs_;
  size_t next_node_;
};

}  // namespace fusee
