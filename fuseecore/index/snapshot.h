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
// When the view changes, every client mends its own rounds before any client goes on: those that it
// had begun to finish are finished, and all others are taken back and proposed again. So a writer
// always knows whether its word was chosen, and a backup that becomes primary shows only such
// words.
namespace fusee {

struct Round {
  Address slot;
  Word old;
  Word proposed;
  // What the slot gets if the round is won. Where it differs from the proposal and there are
  // backups, it must sort below every proposal, or a late rival would win by Rule 3.
  Word outcome = proposed;

  bool won = false;
  bool repaired = false;  // won by Rule 2 or 3, so the backups agree only after elect()'s verbs
  uint32_t replicas = 0;
  std::array<Word, kMaxReplicas> seen{};  // by replica
};

// The replica on which a winner's word stands before it can take effect. Without backups that is
// the primary, and the proposal itself decides.
constexpr uint32_t witness_replica(uint32_t replicas) {
  return replicas > 1 ? 1 : kPrimary;
}

// Rounds that run side by side: begin(), propose(), step(), elect(), step() and finish(). Where a
// call returns false, the rounds have been taken back, and start again from begin().
class Ballot {
 public:
  Ballot(Batch& batch, std::span<Round> rounds);
  Ballot(const Ballot&) = delete;
  Ballot& operator=(const Ballot&) = delete;
  ~Ballot();

  // Sets each round's `replicas`. Throws DataLost.
  void begin();
  void propose();
  // Runs the batch.
  [[nodiscard]] bool step() { return batch_.run_in(view_); }
  // Sets `won`, which can take a round trip, and adds the verbs that make the backups agree.
  [[nodiscard]] bool elect();
  // Adds the verbs that put winners' outcomes on the backups, where they differ from the proposals.
  void amend();
  // Must directly follow a step(). `log_entry`, if any, is marked as won on every replica before
  // a reader can see its round's outcome.
  void finish(Address log_entry = {}, bool entry_is_kept = false);

  // During a pause: finishes or takes back the rounds of all the pool's ballots.
  static void mend_all(Batch& batch);

 private:
  [[nodiscard]] bool settle_contested();
  void commit_log_entry(Batch& batch) const;
  void await_winners();
  void mend(Batch& batch, Word& ignored) const;

  Batch& batch_;
  std::span<Round> rounds_;
  size_t position_;
  uint64_t view_ = 0;
  bool open_ = false;
  bool finishing_ = false;
  Address log_entry_;
  bool entry_is_kept_ = false;
};

// Whole rounds. Without backups, one that was interrupted can be reported lost though it was won,
// if the slot has changed again since.
void run_rounds(Batch& batch, std::span<Round> rounds);

// Waits until the primary no longer shows `old`, or the view has changed, and returns what it
// shows.
Word await_change(Batch& batch, Address slot, Word old, uint64_t view);

}  // namespace fusee
