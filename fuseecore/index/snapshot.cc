#include "fuseecore/index/snapshot.h"

#include <algorithm>
#include <utility>

namespace fusee {
namespace {

enum class Verdict : uint8_t { lost, rule1, rule2, rule3_unless_finished };

// What the backups hold, as far as this round's proposals saw.
std::span<Word> votes_of(const Pool& pool, Round& round) {
  const uint32_t first = witness_replica(pool);
  return std::span(round.seen).subspan(first, pool.replicas() - first);
}

Verdict judge(std::span<const Word> votes, Word own) {
  const auto own_votes = static_cast<size_t>(std::ranges::count(votes, own));
  if (own_votes == votes.size()) return Verdict::rule1;
  if (2 * own_votes > votes.size()) return Verdict::rule2;
  for (const Word vote : votes) {
    if (2 * static_cast<size_t>(std::ranges::count(votes, vote)) > votes.size()) {
      return Verdict::lost;
    }
  }
  const bool lowest = own_votes > 0 && *std::min_element(votes.begin(), votes.end()) == own;
  return lowest ? Verdict::rule3_unless_finished : Verdict::lost;
}

// For rounds that did not take every backup.
void settle_contested(Batch& batch, std::span<Round> rounds) {
  Pool& pool = batch.pool();
  for (Round& round : rounds) {
    if (round.won) continue;
    std::ranges::replace(votes_of(pool, round), round.old, round.proposed);
    // Votes read after the round has ended belong to later rounds, and must not be compared.
    if (judge(votes_of(pool, round), round.proposed) == Verdict::rule3_unless_finished) {
      batch.read(round.slot, &round.seen[kPrimary], sizeof(Word));
    }
  }
  batch.run();

  for (Round& round : rounds) {
    if (round.won) continue;
    const Verdict verdict = judge(votes_of(pool, round), round.proposed);
    if (verdict == Verdict::rule2) {
      ++pool.stats().rule2_wins;
    } else if (verdict == Verdict::rule3_unless_finished && round.seen[kPrimary] == round.old) {
      ++pool.stats().rule3_wins;
    } else {
      ++pool.stats().rounds_lost;
      continue;
    }
    round.won = round.repaired = true;
    for (uint32_t backup = 1; backup < pool.replicas(); ++backup) {
      Word& vote = round.seen[backup];
      if (vote == round.proposed) continue;
      batch.cas(round.slot, backup, vote.bits(), round.proposed.bits(), &vote);
    }
  }
}

}  // namespace

void elect(Batch& batch, std::span<Round> rounds) {
  Pool& pool = batch.pool();
  bool contested = false;
  for (Round& round : rounds) {
    round.repaired = false;
    round.won =
        std::ranges::all_of(votes_of(pool, round), [&](Word seen) { return seen == round.old; });
    pool.stats().rule1_wins += round.won ? 1 : 0;
    contested |= !round.won;
  }
  if (contested) settle_contested(batch, rounds);
}

void amend(Batch& batch, Round& round, Word word) {
  const Word old = std::exchange(round.old, round.proposed);
  round.proposed = word;
  propose(batch, round);
  round.old = old;
}

void run_rounds(Batch& batch, std::span<Round> rounds) {
  for (Round& round : rounds) propose(batch, round);
  batch.run();
  elect(batch, rounds);
  batch.run();
  for (Round& round : rounds) {
    if (round.won) finish(batch, round);
  }
  batch.run();
}

Word await_change(Batch& batch, Address slot, Word old) {
  Backoff backoff = batch.pool().backoff("another gateway's write");
  for (;; backoff.pause()) {
    Word current;
    batch.read(slot, &current, sizeof current);
    batch.run();
    if (current != old) return current;
  }
}

}  // namespace fusee
