#include "fuseecore/index/installer.h"

namespace fusee {

bool choose_slot(Lookup& lookup, const Geometry& geometry, absl::FunctionRef<bool(Address)> taken) {
  uint32_t most_free = 0;
  for (size_t half = 0; half < 2; ++half) {
    // A combined bucket that starts its group has its main bucket first.
    const size_t main = lookup.starts[half] % kGroupWords == 0 ? 0 : kBucketWords;
    uint32_t free = 0;
    size_t first_free = 0;
    for (const size_t bucket : {main, kBucketWords - main}) {
      for (size_t slot = 1; slot <= geometry.bucket_slots; ++slot) {
        const size_t index = half * kCombinedWords + bucket + slot;
        if (!lookup.buckets[index].is_empty() || taken(lookup.slot_of(index))) continue;
        if (free++ == 0) first_free = index;
      }
    }
    if (free <= most_free) continue;
    most_free = free;
    lookup.index = static_cast<uint32_t>(first_free);
  }
  return most_free > 0;
}

void Installer::clear() {
  rounds_.clear();
  claims_.clear();
}

void Installer::add(const Lookup& lookup, Word word) {
  Word proposed = word;
  if (lookup.state == Lookup::State::absent) {
    claims_.push_back({&lookup, rounds_.size(), word, {}, false});
    // Without backups the claim stands on the primary, where readers must not yet believe it.
    if (batch_.pool().replicas() == 1) proposed = word.with_kind(WordKind::tentative);
  }
  rounds_.push_back({.slot = lookup.slot(), .old = lookup.word(), .proposed = proposed});
}

void Installer::decide(uint64_t own_attempt) {
  for (Round& round : rounds_) propose(batch_, round);
  read_witnesses(false);
  elect(batch_, rounds_);
  read_witnesses(true);

  if (!claims_.empty()) check_claims(own_attempt);
  for (const Claim& claim : claims_) {
    Round& round = rounds_[claim.round];
    if (!round.won) continue;
    const Word word = claim.withdrawn ? Word::empty(log_.next_id(), round.old.depth()) : claim.word;
    if (word != round.proposed) amend(batch_, round, word);
  }
  if (batch_.pool().replicas() > 1) batch_.run();

  for (Round& round : rounds_) {
    if (round.won) finish(batch_, round);
  }
  for (const Claim& claim : claims_) {
    if (!claim.withdrawn) continue;
    rounds_[claim.round].won = false;
    ++batch_.pool().stats().inserts_withdrawn;
  }
}

void Installer::read_witnesses(bool only_repaired) {
  batch_.fence();
  for (Claim& claim : claims_) {
    if (only_repaired && !rounds_[claim.round].repaired) continue;
    claim.lookup->read_buckets(batch_, claim.witness, witness_replica(batch_.pool()));
  }
  batch_.run();
}

// Words do not repeat, so a slot that is as the lookup saw it needs no second look.
void Installer::collect_doubts(Claim& claim) {
  const Lookup& lookup = *claim.lookup;
  if (shows_split(claim.witness, lookup.home.depth)) {
    claim.withdrawn = true;
    return;
  }
  for (size_t index = 0; index < claim.witness.size(); ++index) {
    const Word word = claim.witness[index];
    if (word == lookup.buckets[index] || index == lookup.index) continue;
    if (word.is_empty() || word.points_with(lookup.key.hash.fingerprint())) {
      doubts_.push_back({&claim, index, word, nullptr});
    }
  }
}

void Installer::check_claims(uint64_t own_attempt) {
  doubts_.clear();
  for (Claim& claim : claims_) {
    if (rounds_[claim.round].won) collect_doubts(claim);
  }
  // An empty word on a backup may be a delete of this key that has not won; the primary knows.
  for (Doubt& doubt : doubts_) {
    if (!doubt.word.is_empty()) continue;
    batch_.read(doubt.claim->lookup->slot_of(doubt.index), &doubt.word, sizeof(Word));
  }
  batch_.run();
  for (Doubt& doubt : doubts_) {
    const Lookup& lookup = *doubt.claim->lookup;
    if (!doubt.word.points_with(lookup.key.hash.fingerprint()) ||
        doubt.word == lookup.buckets[doubt.index]) {
      continue;
    }
    doubt.object = batch_.fetch(doubt.word.address(), sizeof(ObjectHeader), scratch_);
  }
  batch_.run();
  for (const Doubt& doubt : doubts_) {
    if (doubt.object != nullptr && doubt.object->attempt_id != own_attempt &&
        doubt.claim->lookup->key.may_be(*doubt.object)) {
      doubt.claim->withdrawn = true;
    }
  }
}

}  // namespace fusee
