#include "fuseecore/index/journal.h"

#include <xxhash.h>

#include <bit>

namespace fusee {

uint64_t JournalRecord::compute_checksum() const {
  return XXH3_64bits(this, offsetof(JournalRecord, checksum));
}

std::optional<Address> Journal::reserve(const Pool& pool, Address slot) {
  in_use_.resize(pool.regions());
  const uint64_t region = pool.layout().region_of(slot);
  const auto index = static_cast<size_t>(std::countr_one(in_use_[region]));
  if (index == Layout::kJournalRecords) return std::nullopt;
  in_use_[region] |= static_cast<uint16_t>(1U << index);
  return pool.layout().journal(region, pool.seat()) + index * sizeof(JournalRecord);
}

void Journal::release(const Pool& pool, Address record) {
  const uint64_t region = pool.layout().region_of(record);
  const uint64_t offset = record.bytes - pool.layout().journal(region, pool.seat()).bytes;
  in_use_[region] &= static_cast<uint16_t>(~(1U << offset / sizeof(JournalRecord)));
}

std::vector<JournalRecord> Journal::read(Batch& batch, Seat seat, uint64_t first_attempt_id) {
  const Pool& pool = batch.pool();
  std::vector<JournalRecord> records(pool.regions() * kMaxReplicas * Layout::kJournalRecords);
  for (uint64_t region = 0; region < pool.regions(); ++region) {
    for (uint32_t replica = 0; replica < pool.region(region).replicas; ++replica) {
      batch.read(pool.layout().journal(region, seat),
                 &records[(region * kMaxReplicas + replica) * Layout::kJournalRecords],
                 Layout::kJournalRecords * sizeof(JournalRecord), replica);
    }
  }
  batch.run();
  std::erase_if(records, [&](const JournalRecord& record) {
    return !record.slot || record.attempt_id < first_attempt_id ||
           record.checksum != record.compute_checksum();
  });
  return records;
}

}  // namespace fusee
