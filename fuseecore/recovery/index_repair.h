#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <vector>

#include "fuseecore/index/subtable.h"
#include "fuseecore/pool/reclaimer.h"
#include "fuseecore/recovery/seat_remains.h"

namespace fusee {

// Clears the index of dead clients' unfinished work, while nobody else runs.
//
// Invariant: afterwards the replicas of every slot that they touched agree. A round stands only if
// its entry is marked as won, an intent becomes what its commit record says, and a split that had
// its lock everywhere is complete. Only slots named in the logs and journals are visited, so the
// time this takes does not grow with the data.
class IndexRepair {
 public:
  IndexRepair(Batch& batch, Reclaimer& reclaimer) : batch_(batch), reclaimer_(reclaimer) {}

  void run(std::deque<SeatRemains>& seats);

 private:
  struct Won {
    Word old;
    Word outcome;
  };
  struct Split {
    SeatRemains* seat;
    Address parent;
    Word locked;
  };

  void read_paths(const std::deque<SeatRemains>& seats);
  [[nodiscard]] std::vector<Address> slots_of(const ObjectHeader& entry) const;
  void note_entries(SeatRemains& seat);
  void note_own_round(const SeatRemains& seat, const LogEntry& entry, Address slot);
  void note_journal(const SeatRemains& seat);
  void note_split(SeatRemains& seat, const LogEntry& entry);
  void reconcile();
  [[nodiscard]] Word settled_word(Address slot, std::span<const Word> copies);
  [[nodiscard]] Word word_for(const LogEntry& entry, WordKind kind) const;

  Batch& batch_;
  Reclaimer& reclaimer_;
  absl::flat_hash_map<uint64_t, SubtableHead> heads_;    // by address
  absl::flat_hash_map<uint64_t, Word> replacements_;     // by a dead client's word
  absl::flat_hash_map<uint64_t, std::vector<Won>> won_;  // by slot, oldest first
  std::vector<uint64_t> slots_;
  std::vector<Split> splits_;
};

}  // namespace fusee
