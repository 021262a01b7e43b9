#pragma once

#include <absl/functional/function_ref.h>

#include <span>
#include <vector>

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
  Installer(Batch& batch, Scratch& scratch, OperationLog& log)
      : batch_(batch), scratch_(scratch), log_(log) {}

  void clear();
  // The lookup has found its key, or has chosen a slot for it. What `word` points to is written.
  void add(const Lookup& lookup, Word word);

  // Decides the rounds. The verbs that make them take effect are left in the batch, so that
  // others can travel with them.
  void decide(uint64_t own_attempt);

  // In the order added.
  [[nodiscard]] bool installed(size_t index) const { return rounds_[index].won; }

 private:
  struct Claim {
    const Lookup* lookup;
    size_t round;
    Word word;
    Buckets witness;
    bool withdrawn;
  };
  struct Doubt {
    Claim* claim;
    size_t index;
    Word word;
    const ObjectHeader* object;
  };

  void read_witnesses(bool only_repaired);
  void check_claims(uint64_t own_attempt);
  void collect_doubts(Claim& claim);

  Batch& batch_;
  Scratch& scratch_;
  OperationLog& log_;
  std::vector<Round> rounds_;
  std::vector<Claim> claims_;
  std::vector<Doubt> doubts_;
};

}  // namespace fusee
