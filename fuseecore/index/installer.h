#pragma once

#include <absl/functional/function_ref.h>

#include <span>
#include <vector>

#include "fuseecore/index/journal.h"
#include "fuseecore/index/lookup.h"
#include "fuseecore/index/snapshot.h"
#include "fuseecore/pool/operation_log.h"

namespace fusee {

// Chooses a free slot for an absent key, in the emptier of its combined buckets and the main
// bucket first. False if both are full.
bool choose_slot(Lookup& lookup, const Geometry& geometry, absl::FunctionRef<bool(Address)> taken);

// Replaces the words that lookups saw, side by side, and keeps inserts unique.
//
// Invariant: no key is in two slots, and no insert lands in a subtable that has begun to split.
// An insert puts its claim on the witness replica and then reads its buckets there. Of two claims,
// or of a claim and a split, at least one sees the other; a claim that sees anything withdraws.
class Installer {
 public:
  Installer(LogWriter& writer, Journal& journal)
      : writer_(writer), batch_(writer.batch()), journal_(journal) {}

  void clear();
  // The lookup has found its key, or has chosen a slot for it. `logged` points to the log entry
  // that accounts for `word`, and is the same word unless that is empty.
  void add(const Lookup& lookup, Word word, Word logged);

  // For intents, whose log entries have been flushed.
  void install_intents();
  // For one word that takes effect by itself. Its log entry may still be in the writer. `on_win`
  // may add writes to the batch.
  void install_alone(uint64_t attempt_id, absl::FunctionRef<void()> on_win);

  // In the order added.
  [[nodiscard]] bool installed(size_t index) const {
    return rounds_[index].won && rounds_[index].outcome == changes_[index].word;
  }

 private:
  struct Change {
    Word word;
    Word logged;
  };
  struct Claim {
    const Lookup* lookup;
    size_t round;
    Buckets witness;
  };
  struct Doubt {
    const Claim* claim;
    size_t index;
    Word word;
  };

  void begin(Ballot& ballot);
  [[nodiscard]] bool decide(Ballot& ballot);
  void read_witnesses(bool only_repaired);
  [[nodiscard]] bool check_claims(Ballot& ballot);
  void collect_doubts(const Claim& claim);
  void withdraw(const Claim& claim);

  LogWriter& writer_;
  Batch& batch_;
  Journal& journal_;
  std::vector<Change> changes_;
  std::vector<Round> rounds_;
  std::vector<Claim> claims_;
  std::vector<Doubt> doubts_;
};

}  // namespace fusee
