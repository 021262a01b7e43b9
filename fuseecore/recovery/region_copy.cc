#include "fuseecore/recovery/region_copy.h"

#include <algorithm>
#include <vector>

namespace fusee {
namespace {

constexpr size_t kPageBytes = Pool::kDirtyPageBytes;
constexpr size_t kPagesAtOnce = 128;

// Pages of zeros are left out where the target is known to have them, so it stays untouched.
void copy_pages(Batch& batch, std::span<const Address> pages, bool target_is_zero) {
  std::vector<uint64_t> words(pages.size() * kPageBytes / sizeof(uint64_t));
  const auto page_at = [&](size_t index) {
    return std::span(words).subspan(index * kPageBytes / 8, kPageBytes / 8);
  };
  for (size_t i = 0; i < pages.size(); ++i) batch.read(pages[i], page_at(i).data(), kPageBytes);
  batch.run();
  for (size_t i = 0; i < pages.size(); ++i) {
    if (target_is_zero &&
        std::ranges::all_of(page_at(i), [](uint64_t word) { return word == 0; })) {
      continue;
    }
    batch.write(pages[i], page_at(i).data(), kPageBytes, Batch::kCopyTarget);
  }
  batch.run();
}

// A block that is free now is all zeros, and whoever takes it later notes what it writes.
std::vector<Address> pages_in_use(Batch& batch, uint64_t region) {
  const Layout& layout = batch.pool().layout();
  const uint32_t first = layout.first_block(region);
  std::vector<BlockEntry> table(layout.blocks_per_region());
  batch.read(layout.block_entry(first), table.data(), table.size() * sizeof(BlockEntry));
  batch.run();

  std::vector<Address> pages;
  for (uint32_t block = first; block < first + table.size(); ++block) {
    if (block >= layout.first_data_block(region) && table[block - first].word() == 0) continue;
    for (Address page{layout.block_start(block).bytes / kPageBytes * kPageBytes};
         page.bytes < layout.block_start(block + 1).bytes; page = page + kPageBytes) {
      if (pages.empty() || pages.back() != page) pages.push_back(page);
    }
  }
  return pages;
}

}  // namespace

bool copy_bulk(Batch& batch, absl::FunctionRef<bool()> cancelled) {
  Pool& pool = batch.pool();
  for (uint64_t region = 0; region < pool.regions(); ++region) {
    if (!pool.region(region).copy) continue;
    const std::vector<Address> pages = pages_in_use(batch, region);
    for (size_t done = 0; done < pages.size(); done += kPagesAtOnce) {
      if (cancelled()) return false;
      copy_pages(batch, std::span(pages).subspan(done, std::min(kPagesAtOnce, pages.size() - done)),
                 true);
      pool.scheduler().yield();
    }
    ++pool.stats().regions_copied;
  }
  return true;
}

void copy_dirty_pages(Batch& batch) {
  const Pool& pool = batch.pool();
  std::vector<Address> pages;
  for (uint64_t region = 0; region < pool.regions(); ++region) {
    const std::optional<Pool::Copy>& copy = pool.region(region).copy;
    for (size_t page = 0; copy && page < copy->dirty_pages.size(); ++page) {
      if (!copy->dirty_pages[page]) continue;
      pages.push_back(pool.layout().region_start(region) + page * kPageBytes);
      if (pages.size() == kPagesAtOnce) copy_pages(batch, std::exchange(pages, {}), false);
    }
  }
  copy_pages(batch, pages, false);
}

}  // namespace fusee
