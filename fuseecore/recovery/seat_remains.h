#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <vector>

#include "fuseecore/index/journal.h"
#include "fuseecore/pool/checkpoint.h"

namespace fusee {

// What a dead client left behind, and which of its attempts took effect.
//
// Invariant: once this is built, every replica tells the same story, so a recovery that starts
// again, even after losing more nodes, reaches the same verdicts.
class SeatRemains {
 public:
  SeatRemains(Batch& batch, Seat seat);

  [[nodiscard]] Seat seat() const { return seat_; }
  [[nodiscard]] const Checkpoint& checkpoint() const { return checkpoint_; }
  [[nodiscard]] const std::vector<LogEntry>& entries() const { return walk_.entries; }
  [[nodiscard]] const std::vector<JournalRecord>& journal() const { return journal_; }

  [[nodiscard]] bool took_effect(const ObjectHeader& entry) const;
  [[nodiscard]] bool has_committed(uint64_t attempt_id) const {
    return committed_attempts_.contains(attempt_id);
  }
  // False if part of the log is lost. An entry may then have taken effect without a trace of it.
  [[nodiscard]] bool is_complete() const { return !walk_.cut_by_loss; }

  // An id that the seat has never used.
  uint64_t next_id() { return next_id_++; }

 private:
  void read_marks(Batch& batch);
  void spread_records(Batch& batch);

  Seat seat_;
  Scratch scratch_;
  Checkpoint checkpoint_;
  LogWalk walk_;
  std::vector<JournalRecord> journal_;
  absl::flat_hash_set<uint64_t> won_entries_;
  absl::flat_hash_set<uint64_t> committed_attempts_;
  uint64_t next_id_ = 0;
};

}  // namespace fusee
