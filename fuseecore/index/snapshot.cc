#include "fuseecore/index/snapshot.h"

#include <algorithm>
#include <vector>

namespace fusee {
namespace {

enum class Verdict : uint8_t { lost, rule2, rule3_unless_finished };

// What the backups hold, as far as this round's proposals saw.
std::span<Word> votes_of(Round& round) {
  const uint32_t first = witness_replica(round.replicas);
  return std::span(round.seen).subspan(first, round.replicas - first);
}

// For a round that did not take every backup, as Rule 1 asks.
Verdict judge(std::span<const Word> votes, Word own) {
  for (const Word vote : votes) {
    if (2 * static_cast<size_t>(std::ranges::count(votes, vote)) > votes.size()) {
      return vote == own ? Verdict::rule2 : Verdict::lost;
    }
  }
  const bool lowest = *std::min_element(votes.begin(), votes.end()) == own;
  return lowest ? Verdict::rule3_unless_finished : Verdict::lost;
}

void swap_on_voters(Batch& batch, Round& round, Word expected, Word desired) {
  for (uint32_t replica = witness_replica(round.replicas); replica < round.replicas; ++replica) {
    batch.cas(round.slot, replica, expected.bits(), desired.bits(), &round.seen[replica]);
  }
}

// False if a pause has cut the rounds off.
bool try_rounds(Batch& batch, std::span<Round> rounds) {
  Ballot ballot(batch, rounds);
  ballot.begin();
  ballot.propose();
  if (!(ballot.step() && ballot.elect() && ballot.step())) return false;
  ballot.finish();
  return true;
}

}  // namespace

Ballot::Ballot(Batch& batch, std::span<Round> rounds)
    : batch_(batch), rounds_(rounds), position_(batch.pool().ballots().size()) {
  batch.pool().ballots().push_back(this);
}

Ballot::~Ballot() {
  std::vector<Ballot*>& ballots = batch_.pool().ballots();
  ballots.back()->position_ = position_;
  ballots[position_] = ballots.back();
  ballots.pop_back();
}

void Ballot::begin() {
  view_ = batch_.view();
  for (Round& round : rounds_) {
    round.replicas = batch_.pool().replicas(round.slot);
    if (round.replicas == 0) throw DataLost();
  }
}

void Ballot::propose() {
  open_ = true;
  for (Round& round : rounds_) swap_on_voters(batch_, round, round.old, round.proposed);
}

bool Ballot::elect() {
  bool contested = false;
  for (Round& round : rounds_) {
    round.repaired = false;
    round.won = true;
    for (Word& vote : votes_of(round)) {
      if (vote == round.old) vote = round.proposed;
      round.won &= vote == round.proposed;
    }
    batch_.pool().stats().rule1_wins += round.won ? 1 : 0;
    contested |= !round.won;
  }
  return !contested || settle_contested();
}

[[gnu::noinline]] bool Ballot::settle_contested() {
  for (Round& round : rounds_) {
    // Votes read after the round has ended belong to later rounds, and must not be compared.
    if (!round.won && judge(votes_of(round), round.proposed) == Verdict::rule3_unless_finished) {
      batch_.read(round.slot, &round.seen[kPrimary], sizeof(Word));
    }
  }
  if (!step()) return false;

  ClientStats& stats = batch_.pool().stats();
  for (Round& round : rounds_) {
    if (round.won) continue;
    const Verdict verdict = judge(votes_of(round), round.proposed);
    if (verdict == Verdict::rule2) {
      ++stats.rule2_wins;
    } else if (verdict == Verdict::rule3_unless_finished && round.seen[kPrimary] == round.old) {
      ++stats.rule3_wins;
    } else {
      ++stats.rounds_lost;
      continue;
    }
    round.won = round.repaired = true;
    for (uint32_t backup = 1; backup < round.replicas; ++backup) {
      Word& vote = round.seen[backup];
      if (vote == round.proposed) continue;
      batch_.cas(round.slot, backup, vote.bits(), round.proposed.bits(), &vote);
    }
  }
  return true;
}

void Ballot::amend() {
  for (Round& round : rounds_) {
    if (round.won && round.replicas > 1 && round.outcome != round.proposed) {
      swap_on_voters(batch_, round, round.proposed, round.outcome);
    }
  }
}

// Recovery takes an entry without the mark for one whose word no reader has seen.
void Ballot::commit_log_entry(Batch& batch) const {
  if (entry_is_kept_) batch.store(batch.pool().layout().state_of(log_entry_), ObjectState::used);
  batch.store(log_entry_ + offsetof(ObjectHeader, won), uint8_t{1});
}

void Ballot::finish(Address log_entry, bool entry_is_kept) {
  finishing_ = true;
  log_entry_ = log_entry;
  entry_is_kept_ = entry_is_kept;
  if (log_entry) {
    commit_log_entry(batch_);
    if (!step()) return batch_.clear();
    // From here on another client may replace and free the object, which mending must not undo.
    log_entry_ = {};
  }
  bool any_lost = false;
  for (Round& round : rounds_) {
    const Word standing = round.replicas > 1 ? round.old : round.proposed;
    any_lost |= !round.won;
    if (!round.won || standing == round.outcome) continue;
    batch_.cas(round.slot, kPrimary, standing.bits(), round.outcome.bits(), &round.seen[kPrimary]);
  }
  if (step() && any_lost) await_winners();
}

// A lost word stays on its backups until the winner replaces it. Should the winner be stopped
// first, only this client knows that the word is there to be taken back.
[[gnu::noinline]] void Ballot::await_winners() {
  for (Round& round : rounds_) {
    if (!round.won && std::ranges::count(votes_of(round), round.proposed) > 0) {
      await_change(batch_, round.slot, round.old, view_);
    }
  }
}

void Ballot::mend(Batch& batch, Word& ignored) const {
  if (finishing_ && log_entry_) commit_log_entry(batch);
  for (const Round& round : rounds_) {
    const auto replace = [&](Word from, Word to) {
      for (uint32_t replica = 0; replica < batch.pool().replicas(round.slot); ++replica) {
        batch.cas(round.slot, replica, from.bits(), to.bits(), &ignored);
      }
    };
    if (finishing_ && round.won) {
      replace(round.replicas > 1 ? round.old : round.proposed, round.outcome);
    } else if (round.replicas > 1 || round.proposed.kind() == WordKind::tentative) {
      replace(round.proposed, round.old);
      if (round.outcome != round.proposed) replace(round.outcome, round.old);
    }
  }
}

void Ballot::mend_all(Batch& batch) {
  Word ignored;
  for (const Ballot* ballot : batch.pool().ballots()) {
    if (ballot->open_) ballot->mend(batch, ignored);
  }
  batch.run();
  for (Ballot* ballot : batch.pool().ballots()) {
    if (!std::exchange(ballot->open_, false)) continue;
    ClientStats& stats = batch.pool().stats();
    ++(ballot->finishing_ ? stats.rounds_finished_by_mending : stats.rounds_taken_back);
  }
}

void run_rounds(Batch& batch, std::span<Round> rounds) {
  if (try_rounds(batch, rounds)) return;
  std::vector<Round*> left;
  for (Round& round : rounds) left.push_back(&round);
  for (bool done = false; !done;) {
    // Without backups a proposal that landed was final. Proposed again to backups that have been
    // added since, it could be taken back from under its readers.
    for (Round* round : left) {
      round->seen[kPrimary] = round->old;
      if (round->replicas == 1) batch.read(round->slot, &round->seen[kPrimary], sizeof(Word));
    }
    batch.run();
    for (Round* round : left) round->won = round->seen[kPrimary] == round->proposed;
    std::erase_if(left, [](const Round* round) { return round->seen[kPrimary] != round->old; });

    std::vector<Round> again;
    again.reserve(left.size());
    for (const Round* round : left) again.push_back(*round);
    done = try_rounds(batch, again);
    for (size_t i = 0; i < left.size(); ++i) *left[i] = again[i];
  }
}

Word await_change(Batch& batch, Address slot, Word old, uint64_t view) {
  Backoff backoff = batch.pool().backoff("another gateway's write");
  for (;; backoff.pause()) {
    Word current;
    batch.read(slot, &current, sizeof current);
    batch.run();
    if (current != old || batch.view() != view) return current;
  }
}

}  // namespace fusee
