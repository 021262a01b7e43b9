#include "fuseecore/pool/reclaimer.h"

#include <absl/container/flat_hash_set.h>

namespace fusee {
namespace {

constexpr size_t kVerbsAtOnce = 8192;
constexpr size_t kBlocksCollectedAtOnce = 128;
// A stalled client keeps cohorts from ripening; past this many, new ones join the last.
constexpr size_t kMaxCohorts = 64;

void append(std::vector<Address>& to, const std::vector<Address>& from) {
  to.insert(to.end(), from.begin(), from.end());
}

}  // namespace

void Reclaimer::flush() {
  const Layout& layout = pool_.layout();
  std::vector<Retired> retired;
  retired.reserve(std::min<size_t>(retired_.size(), 8192));
  retired.swap(retired_);
  absl::flat_hash_set<uint32_t> foreign_blocks;
  Batch batch(pool_);
  for (const auto& [object, cached_id] : retired) {
    // Posted before the state and to the same node, so it lands before the owner can see the free.
    if (cached_id != 0 && !pool_.mapped()) batch.store(object, cached_id | kRetiredBit, kPrimary);
    if (Slabs::Slab* slab = slabs_.find(object)) {
      batch.store(layout.state_of(object), ObjectState::free);
      ++slab->in_limbo;
      fresh_.own.push_back(object);
    } else {
      batch.store(layout.state_of(object), ObjectState::retired);
      foreign_blocks.insert(layout.block_of(object));
    }
    if (batch.size() >= kVerbsAtOnce) batch.run();
  }
  // Sorted, because a hash set's order differs from run to run and a seed must replay.
  std::vector<uint32_t> blocks(foreign_blocks.begin(), foreign_blocks.end());
  std::ranges::sort(blocks);
  for (const uint32_t block : blocks) batch.store(layout.notice(block), uint8_t{1}, kPrimary);
  batch.run();
}

std::vector<uint32_t> Reclaimer::noticed_blocks(Batch& batch, bool& more) {
  const Layout& layout = pool_.layout();
  std::vector<uint8_t> notices(layout.first_block(pool_.regions()));
  for (uint64_t region = 0; region < pool_.regions(); ++region) {
    if (slabs_.blocks_in(region) == 0) continue;
    const uint32_t first = layout.first_block(region);
    batch.read(layout.notice(first), &notices[first], layout.blocks_per_region());
  }
  batch.run();

  std::vector<uint32_t> blocks;
  for (size_t seen = 0; seen < notices.size() && blocks.size() < kBlocksCollectedAtOnce; ++seen) {
    const uint32_t block = next_noticed_block_;
    if (++next_noticed_block_ == notices.size()) next_noticed_block_ = 0;
    if (notices[block] == 0 || slabs_.find(block) == nullptr) continue;
    more = true;
    if (!slabs_.find(block)->collecting) blocks.push_back(block);
  }
  return blocks;
}

bool Reclaimer::collect() {
  const Layout& layout = pool_.layout();
  Batch batch(pool_);
  bool more = false;
  const std::vector<uint32_t> blocks = noticed_blocks(batch, more);

  const size_t map_bytes = layout.free_map_bytes();
  std::vector<ObjectState> maps(blocks.size() * map_bytes);
  for (size_t i = 0; i < blocks.size(); ++i) {
    // Cleared first: a free that this read misses leaves a new notice.
    batch.store(layout.notice(blocks[i]), uint8_t{0}, kPrimary);
    batch.read(layout.free_map(blocks[i]), &maps[i * map_bytes], map_bytes);
  }
  batch.run();

  for (size_t i = 0; i < blocks.size(); ++i) {
    Slabs::Slab& slab = *slabs_.find(blocks[i]);
    const std::vector<Address> objects = slabs_.objects_in_state(
        slab, std::span(maps).subspan(i * map_bytes, map_bytes), ObjectState::retired);
    slab.collecting = !objects.empty();
    slab.in_limbo += static_cast<uint32_t>(objects.size());
    append(fresh_.collected, objects);
  }
  return more;
}

void Reclaimer::ripen(const EpochTable& table) {
  while (!limbo_.empty() && all_passed(limbo_.front().table, table, 2)) {
    reuse(limbo_.front());
    limbo_.pop_front();
  }
  if (fresh_.empty()) return;
  if (limbo_.size() < kMaxCohorts) {
    limbo_.push_back(std::move(fresh_));
  } else {
    append(limbo_.back().own, fresh_.own);
    append(limbo_.back().collected, fresh_.collected);
  }
  limbo_.back().table = table;
  fresh_ = {};
}

void Reclaimer::reuse(const Cohort& cohort) {
  Batch batch(pool_);
  for (const Address object : cohort.collected) {
    batch.store(pool_.layout().state_of(object), ObjectState::free);
    if (batch.size() >= kVerbsAtOnce) batch.run();
  }
  batch.run();
  for (const Address object : cohort.collected) slabs_.find(object)->collecting = false;
  for (const auto* objects : {&cohort.own, &cohort.collected}) {
    for (const Address object : *objects) {
      --slabs_.find(object)->in_limbo;
      slabs_.give_back(object);
    }
  }
}

void Reclaimer::abandon() {
  limbo_.push_back(std::exchange(fresh_, {}));
  Batch batch(pool_);
  for (const Cohort& cohort : limbo_) {
    for (const Address object : cohort.own) {
      batch.store(pool_.layout().state_of(object), ObjectState::retired);
      if (batch.size() >= kVerbsAtOnce) batch.run();
    }
  }
  batch.run();
  limbo_.clear();
}

}  // namespace fusee
