#pragma once

#include <array>
#include <span>

#include "fuseecore/index/word.h"
#include "fuseecore/pool/batch.h"

// SNAPSHOT: replacing a replicated word with one-sided verbs.
//
// Invariant: of the clients that propose a successor for one word, exactly one wins. It makes every
// backup agree and only then changes the primary, so the primary, which is all that readers see,
// never shows a word that some replica lacks. A loser has changed nothing that counts, and must run
// again on the new word.
//
// A round is propose(), elect() and, for the winner, finish(), with the batch run in between. A
// winner must finish without waiting for anyone, since its rivals wait for it.
namespace fusee {

struct Round {
  Address slot;
  Word old;
  Word proposed;
  bool won = false;
  bool repaired = false;  // won by Rule 2 or 3, so the backups agree only after elect()'s verbs
  std::array<Word, kMaxReplicas> seen{};  // by replica
};

// The replica on which a winner's word stands before it can take effect. Without backups that is
// the primary, and the proposal itself decides.
inline uint32_t witness_replica(const Pool& pool) {
  return pool.replicas() > 1 ? 1 : kPrimary;
}

inline void propose(Batch& batch, Round& round) {
  for (uint32_t replica = witness_replica(batch.pool()); replica < batch.pool().replicas();
       ++replica) {
    batch.cas(round.slot, replica, round.old.bits(), round.proposed.bits(), &round.seen[replica]);
  }
}

// Sets `won`, which can take a round trip, and adds the verbs that make the backups agree. Those
// must have run before finish().
void elect(Batch& batch, std::span<Round> rounds);

// Puts another word in place of a winner's proposal, to run before finish(). With backups it must
// sort below every proposal, or a late rival would win by Rule 3.
void amend(Batch& batch, Round& round, Word word);

inline void finish(Batch& batch, Round& round) {
  if (batch.pool().replicas() == 1) return;
  batch.cas(round.slot, kPrimary, round.old.bits(), round.proposed.bits(), &round.seen[kPrimary]);
}

// Whole rounds, side by side.
void run_rounds(Batch& batch, std::span<Round> rounds);

// Waits until the primary no longer shows `old`, and returns what it shows.
Word await_change(Batch& batch, Address slot, Word old);

}  // namespace fusee
