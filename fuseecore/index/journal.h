#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "fuseecore/index/snapshot.h"

namespace fusee {

// A proposal that travels with its log entry, to save a round trip, can land without it. So a
// record of it goes first to the same nodes, into the header of the slot's region.
struct JournalRecord {
  Address slot;
  Word old;
  Word proposed;
  uint64_t attempt_id = 0;
  uint64_t checksum = 0;

  [[nodiscard]] uint64_t compute_checksum() const;
};
static_assert(sizeof(JournalRecord) == Layout::kJournalRecordBytes);

// Which of this seat's records in each region are in use. One is needed only until its entry has
// landed.
class Journal {
 public:
  // Nothing if the region has no record free.
  std::optional<Address> reserve(const Pool& pool, Address slot);
  void release(const Pool& pool, Address record);

  // The whole records that a seat has left on any replica, from the given attempt on.
  static std::vector<JournalRecord> read(Batch& batch, Seat seat, uint64_t first_attempt_id);

 private:
  std::vector<uint16_t> in_use_;  // by region, a bit for each record
  static_assert(Layout::kJournalRecords == 16);
};

}  // namespace fusee
