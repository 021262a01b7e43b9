#include "fuseecore/pool/block_stock.h"

#include <vector>

#include "fuseecore/pool/batch.h"

namespace fusee {
namespace {

constexpr size_t kAdoptionsAtOnce = 256;

struct Orphan {
  uint32_t block = 0;
  BlockEntry entry;
  uint64_t earlier = 0;
  std::vector<ObjectState> free_map;

  [[nodiscard]] ListId list() const { return list_of(entry.arena, entry.size_class); }
};

std::vector<Orphan> find_orphans(Batch& batch) {
  const Layout& layout = batch.pool().layout();
  std::vector<BlockEntry> table(layout.first_block(batch.pool().regions()));
  for (uint32_t first = 0; first < table.size(); first += layout.blocks_per_region()) {
    batch.read(layout.block_entry(first), &table[first],
               layout.blocks_per_region() * sizeof(BlockEntry));
  }
  batch.run();
  std::vector<Orphan> orphans;
  for (uint32_t block = 0; block < table.size() && orphans.size() < kAdoptionsAtOnce; ++block) {
    if (table[block].state == BlockEntry::State::orphaned) orphans.push_back({block, table[block]});
  }
  return orphans;
}

}  // namespace

BlockStock::BlockStock(Pool& pool, Slabs& slabs)
    : pool_(pool), slabs_(slabs), next_node_(static_cast<size_t>(pool.seat())) {}

BlockEntry BlockStock::entry_for(ListId list, BlockEntry::State state) const {
  return {
      .state = state, .arena = arena_of(list), .size_class = class_of(list), .owner = pool_.seat()};
}

bool BlockStock::acquire(ListId list) {
  const uint64_t entry = entry_for(list, BlockEntry::State::owned).word();
  const std::vector<NodeId>& nodes = pool_.allocating_nodes();
  Batch batch(pool_);
  bool all_answered = true;
  for (size_t tried = 0; tried < nodes.size(); ++tried) {
    uint64_t answer = 0;
    batch.call(nodes[next_node_++ % nodes.size()], BlockCall::allocate, entry, &answer);
    if (batch.try_run() != FabricStatus::ok) {
      all_answered = false;
    } else if (answer != 0) {
      const auto block = static_cast<uint32_t>(answer);
      batch.store(pool_.layout().block_entry(block), entry);
      batch.run();
      slabs_.add(block, list);
      ++pool_.stats().blocks_allocated;
      return true;
    }
  }
  if (!all_answered) throw Unavailable("a memory node is unreachable");
  return false;
}

void BlockStock::release(std::span<const uint32_t> blocks) {
  for (const uint32_t block : blocks) slabs_.remove(block);
  Batch batch(pool_);
  uint64_t ignored = 0;
  const auto release_on = [&](uint32_t replica) {
    for (const uint32_t block : blocks) {
      const NodeId node = pool_.places(pool_.layout().block_start(block), 0)[replica].node;
      batch.call(node, BlockCall::release, block, &ignored);
    }
  };
  // The primary hands the block out again, so the backups must have been wiped by then.
  for (uint32_t backup = 1; backup < pool_.replicas(); ++backup) release_on(backup);
  batch.run();
  release_on(kPrimary);
  batch.run();
  pool_.stats().blocks_returned += blocks.size();
}

void BlockStock::orphan(std::span<const uint32_t> blocks) {
  std::vector<uint64_t> entries;
  for (const uint32_t block : blocks) {
    entries.push_back(entry_for(slabs_.find(block)->list, BlockEntry::State::orphaned).word());
    slabs_.remove(block);
  }
  // Only the primary's entry changes: a late write to a backup could undo the adopter's.
  Batch batch(pool_);
  for (size_t i = 0; i < blocks.size(); ++i) {
    batch.store(pool_.layout().block_entry(blocks[i]), entries[i], kPrimary);
  }
  batch.run();
}

bool BlockStock::adopt() {
  const Layout& layout = pool_.layout();
  Batch batch(pool_);
  std::vector<Orphan> orphans = find_orphans(batch);
  const bool found_any = !orphans.empty();
  for (Orphan& orphan : orphans) {
    batch.cas(layout.block_entry(orphan.block), kPrimary, orphan.entry.word(),
              entry_for(orphan.list(), BlockEntry::State::owned).word(), &orphan.earlier);
  }
  batch.run();
  std::erase_if(orphans,
                [](const Orphan& orphan) { return orphan.earlier != orphan.entry.word(); });

  for (Orphan& orphan : orphans) {
    batch.store(layout.block_entry(orphan.block),
                entry_for(orphan.list(), BlockEntry::State::owned).word());
    orphan.free_map.resize(layout.free_map_bytes());
    batch.read(layout.free_map(orphan.block), orphan.free_map.data(), orphan.free_map.size());
    // The earlier owner may have cleared a notice without taking the objects back.
    batch.store(layout.notice(orphan.block), uint8_t{1}, kPrimary);
  }
  batch.run();
  for (const Orphan& orphan : orphans) slabs_.add(orphan.block, orphan.list(), orphan.free_map);
  pool_.stats().blocks_adopted += orphans.size();
  return found_any;
}

}  // namespace fusee
