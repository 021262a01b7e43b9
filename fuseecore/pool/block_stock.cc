#include "fuseecore/pool/block_stock.h"

#include <absl/cleanup/cleanup.h>

#include "fuseecore/pool/epochs.h"

namespace fusee {
namespace {

constexpr size_t kAdoptionsAtOnce = 64;

// Unlike Batch::run_in, it keeps nothing for the next view, where the block may be another's.
bool run_or_drop(Batch& batch, uint64_t view) {
  const bool done = batch.run_in(view);
  batch.clear();
  return done;
}

}  // namespace

struct BlockStock::Orphan {
  uint32_t block = 0;
  BlockEntry entry;
  BlockEntry adopted;
  uint64_t earlier = 0;
};

BlockStock::BlockStock(Pool& pool, Slabs& slabs)
    : pool_(pool), slabs_(slabs), next_node_(static_cast<size_t>(pool.seat())) {}

BlockEntry BlockStock::entry_for(ListId list, BlockEntry::State state) const {
  return {.state = state,
          .arena = arena_of(list),
          .size_class = class_of(list),
          .owner = pool_.seat(),
          .nonce = static_cast<uint16_t>(pool_.scheduler().random())};
}

bool BlockStock::acquire(ListId list) {
  acquiring_ = true;
  ++acquisitions_begun_;
  const absl::Cleanup done = [this] { acquiring_ = false; };
  Batch batch(pool_);
  std::optional<bool> acquired;
  while (!acquired) acquired = try_acquire(batch, list);
  return *acquired;
}

// Nothing if the view has changed.
std::optional<bool> BlockStock::try_acquire(Batch& batch, ListId list) {
  const uint64_t view = batch.view();
  const uint64_t entry = entry_for(list, BlockEntry::State::owned).word();
  const std::vector<NodeId>& nodes = pool_.primary_nodes();
  for (size_t tried = 0; tried < nodes.size(); ++tried) {
    uint64_t answer = 0;
    batch.call(nodes[next_node_++ % nodes.size()], BlockCall::allocate, entry, &answer);
    if (!batch.run_in(view)) return std::nullopt;
    if (answer == 0) continue;
    const auto block = static_cast<uint32_t>(answer);
    batch.store(pool_.layout().block_entry(block), entry);
    if (!run_or_drop(batch, view)) return std::nullopt;
    slabs_.add_fresh(block, list);
    ++pool_.stats().blocks_allocated;
    return true;
  }
  return false;
}

void BlockStock::release(std::span<const uint32_t> blocks) {
  const Layout& layout = pool_.layout();
  for (const uint32_t block : blocks) slabs_.remove(block);
  Batch batch(pool_);
  const uint64_t view = batch.view();
  uint64_t ignored = 0;
  // The primary hands the block out again, so the backups must have been wiped by then.
  for (const bool primary : {false, true}) {
    for (const uint32_t block : blocks) {
      const Pool::Region& region = pool_.region_at(layout.block_start(block));
      for (uint32_t replica = 0; replica < region.replicas; ++replica) {
        if ((replica == kPrimary) != primary) continue;
        batch.call(region.places[replica].node, BlockCall::release, block, &ignored);
      }
      pool_.note_write(layout.block_start(block), pool_.geometry().block_bytes);
      pool_.note_write(layout.free_map(block), layout.free_map_bytes());
      pool_.note_write(layout.block_entry(block), sizeof(BlockEntry));
    }
    if (!batch.run_in(view)) return;
  }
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
  const uint64_t view = batch.view();
  for (size_t i = 0; i < blocks.size(); ++i) {
    batch.store(pool_.layout().block_entry(blocks[i]), entries[i], kPrimary);
  }
  run_or_drop(batch, view);
}

std::vector<BlockStock::Orphan> BlockStock::find_orphans(Batch& batch, bool& more) {
  const Layout& layout = pool_.layout();
  const uint64_t acquisitions_before = acquisitions_begun_ - (acquiring_ ? 1 : 0);
  std::vector<BlockEntry> table(layout.first_block(pool_.regions()));
  for (uint32_t first = 0; first < table.size(); first += layout.blocks_per_region()) {
    if (pool_.is_lost(layout.block_start(first))) continue;
    batch.read(layout.block_entry(first), &table[first],
               layout.blocks_per_region() * sizeof(BlockEntry));
  }
  batch.run();
  // Read second, so that an absent seat's entries cannot be those of a holder that came later.
  const EpochTable seats = read_epoch_table(batch);

  std::vector<Orphan> orphans;
  for (uint32_t block = 0; block < table.size() && orphans.size() < kAdoptionsAtOnce; ++block) {
    const BlockEntry entry = table[block];
    if (entry.state == BlockEntry::State::free || slabs_.find(block) != nullptr) continue;
    if (entry.state == BlockEntry::State::owned &&
        seats.at(static_cast<size_t>(entry.owner)).present) {
      if (entry.owner != pool_.seat()) continue;
      // It may be the block that is just being acquired.
      more = true;
      if (acquisitions_before != acquisitions_begun_) continue;
    }
    more = true;
    BlockEntry adopted =
        entry_for(list_of(entry.arena, entry.size_class), BlockEntry::State::owned);
    adopted.nonce = static_cast<uint16_t>(entry.nonce + 1);
    orphans.push_back({block, entry, adopted});
  }
  return orphans;
}

BlockStock::Adoption BlockStock::adopt() {
  const Layout& layout = pool_.layout();
  Batch batch(pool_);
  const uint64_t view = batch.view();
  Adoption adoption;
  std::vector<Orphan> orphans = find_orphans(batch, adoption.more);
  for (Orphan& orphan : orphans) {
    batch.cas(layout.block_entry(orphan.block), kPrimary, orphan.entry.word(),
              orphan.adopted.word(), &orphan.earlier);
  }
  if (!batch.run_in(view)) return {.more = true};
  std::erase_if(orphans,
                [](const Orphan& orphan) { return orphan.earlier != orphan.entry.word(); });
  for (const Orphan& orphan : orphans) {
    batch.store(layout.block_entry(orphan.block), orphan.adopted.word());
  }
  if (!run_or_drop(batch, view)) return {.more = true};

  for (const Orphan& orphan : orphans) {
    slabs_.add_full(orphan.block, list_of(orphan.entry.arena, orphan.entry.size_class));
    adoption.blocks.push_back(orphan.block);
  }
  pool_.stats().blocks_adopted += orphans.size();
  return adoption;
}

PoolUsage BlockStock::usage() {
  Batch batch(pool_);
  std::vector<PoolUsage> shares;
  for (bool done = false; !done;) {
    const uint64_t view = batch.view();
    shares.assign(pool_.primary_nodes().size(), {});
    for (size_t i = 0; i < shares.size(); ++i) {
      batch.call(pool_.primary_nodes()[i], BlockCall::used_bytes, 0, &shares[i].used_bytes);
      batch.call(pool_.primary_nodes()[i], BlockCall::capacity_bytes, 0, &shares[i].capacity_bytes);
    }
    done = batch.run_in(view);
  }
  PoolUsage total;
  for (const PoolUsage& share : shares) {
    total.used_bytes += share.used_bytes;
    total.capacity_bytes += share.capacity_bytes;
  }
  return total;
}

}  // namespace fusee
