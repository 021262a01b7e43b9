#include "fuseecore/pool/slabs.h"

namespace fusee {

Slabs::Slabs(const Layout& layout, uint32_t block_bytes, uint64_t regions)
    : layout_(layout), block_bytes_(block_bytes) {
  grow(regions);
}

void Slabs::grow(uint64_t regions) {
  slabs_.resize(layout_.first_block(regions));
  blocks_in_region_.resize(regions);
}

void Slabs::seal(uint64_t region) {
  for (uint32_t block = layout_.first_block(region); block < layout_.first_block(region + 1);
       ++block) {
    Slab* slab = find(block);
    if (slab == nullptr) continue;
    std::erase(open_[static_cast<size_t>(slab->list)], slab);
    slab->sealed = true;
    slab->untouched = 0;
    slab->freed.clear();
  }
}

Slabs::Slab& Slabs::add_full(uint32_t block, ListId list) {
  slabs_.at(block) = std::make_unique<Slab>(
      Slab{.block = block, .list = list, .capacity = block_bytes_ / bytes_of(class_of(list))});
  ++blocks_in_region_[block / layout_.blocks_per_region()];
  return *slabs_[block];
}

void Slabs::add_fresh(uint32_t block, ListId list) {
  Slab& slab = add_full(block, list);
  slab.untouched = slab.capacity;
  open_[static_cast<size_t>(list)].push_back(&slab);
}

void Slabs::remove(uint32_t block) {
  Slab* slab = find(block);
  if (slab->available() > 0) std::erase(open_[static_cast<size_t>(slab->list)], slab);
  --blocks_in_region_[block / layout_.blocks_per_region()];
  slabs_[block].reset();
}

Address Slabs::take(ListId list) {
  std::deque<Slab*>& slabs = open_[static_cast<size_t>(list)];
  Slab& slab = *slabs.front();
  uint64_t offset = 0;
  if (slab.freed.empty()) {
    offset = uint64_t{slab.capacity - slab.untouched--} * bytes_of(class_of(list));
  } else {
    offset = slab.freed.back() * Address::kUnitBytes;
    slab.freed.pop_back();
  }
  if (slab.available() == 0) {
    slabs.pop_front();
    // A full block must cost next to nothing here, or a gateway would grow with the data.
    if (slab.freed.capacity() > 64) slab.freed.shrink_to_fit();
  }
  return layout_.block_start(slab.block) + offset;
}

void Slabs::give_back(Address object) {
  Slab& slab = *find(object);
  if (slab.sealed) return;
  if (slab.available() == 0) open_[static_cast<size_t>(slab.list)].push_back(&slab);
  slab.freed.push_back(
      static_cast<uint16_t>(object.units() - layout_.block_start(slab.block).units()));
  if (!slab.empty()) return;
  slab.freed = std::vector<uint16_t>();
  slab.untouched = slab.capacity;
  emptied_.push_back(slab.block);
}

}  // namespace fusee
