#include "memnode/block_service.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "fuseecore/fabric/memory_ops.h"

namespace fusee {
namespace {

void store_word(std::byte* place, uint64_t word) {
  memory_ops::write(place, &word, sizeof word);
}

}  // namespace

BlockService::BlockService(NodeId self, const PoolMap& map, Mapping memory, Wipe wipe)
    : self_(self), map_(map), layout_(map.geometry), memory_(memory), wipe_(std::move(wipe)) {
  follow(map, {});
}

void BlockService::follow(const PoolMap& map, std::span<const RegionCopy> copies) {
  const uint64_t region_bytes = map_.geometry.region_bytes;
  std::vector<bool> in_use(memory_.bytes / region_bytes);
  const auto note = [&](const RegionReplica& replica) {
    if (replica.node != self_) return;
    if (replica.frame >= in_use.size()) {
      throw std::invalid_argument("the pool map needs more memory than this node has");
    }
    in_use[replica.frame] = true;
  };
  for (const auto& replicas : map.regions) std::ranges::for_each(replicas, note);
  for (const RegionCopy& copy : copies) note(copy.target);

  for (size_t frame = 0; frame < frames_in_use_.size(); ++frame) {
    if (frames_in_use_[frame] && !in_use[frame]) {
      wipe_({memory_.base + frame * region_bytes, region_bytes});
    }
  }
  frames_in_use_ = std::move(in_use);
  map_ = map;
  find_free_blocks();
}

void BlockService::find_free_blocks() {
  free_blocks_.clear();
  total_blocks_ = 0;
  for (uint64_t region = map_.regions.size(); region-- > 0;) {
    if (map_.regions[region].empty() || map_.regions[region].front().node != self_) continue;
    for (uint32_t block = layout_.first_block(region + 1);
         block-- > layout_.first_data_block(region);) {
      ++total_blocks_;
      if (is_free(block)) free_blocks_.push_back(block);
    }
  }
}

bool BlockService::is_free(uint32_t block) const {
  uint64_t entry = 0;
  memory_ops::read(local(layout_.block_entry(block)), &entry, sizeof entry);
  return entry == 0;
}

uint64_t BlockService::call(uint64_t request, uint64_t argument) {
  switch (static_cast<BlockCall>(request)) {
    case BlockCall::allocate:
      return allocate(BlockEntry::from_word(argument));
    case BlockCall::release:
      return release(argument) ? 1 : 0;
    case BlockCall::used_bytes:
      return used_bytes();
    case BlockCall::capacity_bytes:
      return capacity_bytes();
  }
  return 0;
}

uint64_t BlockService::used_bytes() const {
  return (total_blocks_ - free_blocks_.size()) * map_.geometry.block_bytes;
}

uint64_t BlockService::capacity_bytes() const {
  return total_blocks_ * map_.geometry.block_bytes;
}

uint64_t BlockService::blocks_withheld_from(Arena arena) const {
  const uint64_t reserve = std::min(std::max<uint64_t>(total_blocks_ / 32, 8), total_blocks_ / 4);
  if (arena == Arena::records) return 0;
  return arena == Arena::data ? reserve : reserve / 2;
}

uint32_t BlockService::allocate(BlockEntry entry) {
  if (entry.state != BlockEntry::State::owned) return 0;
  if (free_blocks_.size() <= blocks_withheld_from(entry.arena)) return 0;
  const uint32_t block = free_blocks_.back();
  free_blocks_.pop_back();
  store_word(local(layout_.block_entry(block)), entry.word());
  return block;
}

bool BlockService::release(uint64_t number) {
  const uint64_t region = number / layout_.blocks_per_region();
  if (region >= map_.regions.size() || number < layout_.first_data_block(region)) return false;
  const auto block = static_cast<uint32_t>(number);
  std::byte* entry = local(layout_.block_entry(block));
  if (entry == nullptr) return false;

  if (is_free(block)) return true;
  // The next owner may cut the block differently, and users' bytes must not pass for its headers.
  wipe_({local(layout_.block_start(block)), map_.geometry.block_bytes});
  std::fill_n(local(layout_.free_map(block)), layout_.free_map_bytes(), std::byte{0});
  store_word(entry, 0);
  if (map_.regions[region][0].node == self_ && free_blocks_.size() < total_blocks_) {
    free_blocks_.push_back(block);
  }
  return true;
}

std::byte* BlockService::local(Address address) const {
  for (const RegionReplica& replica : map_.regions[layout_.region_of(address)]) {
    if (replica.node != self_) continue;
    return memory_.base + replica.frame * map_.geometry.region_bytes +
           layout_.offset_in_region(address);
  }
  return nullptr;
}

}  // namespace fusee
