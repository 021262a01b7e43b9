#include "fuseecore/recovery/index_repair.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "fuseecore/index/key_id.h"
#include "fuseecore/index/split.h"

namespace fusee {
namespace {

bool is_for_a_slot(const ObjectHeader& entry) {
  return entry.kind == ObjectKind::value || entry.kind == ObjectKind::erasure ||
         entry.kind == ObjectKind::lock;
}

// The subtable that has taken over `tag` from one that had it at `depth`, or is taking it over.
// `depth` becomes that subtable's first.
Address heir_of(const SubtableHead& head, uint32_t tag, uint32_t& depth) {
  const uint32_t finished = std::min(head.control.depth(), kMaxDepth);
  for (; depth < finished + (head.control.is_empty() ? 0 : 1); ++depth) {
    if ((tag & split_bit(depth)) == 0) continue;
    return depth++ < finished ? head.children[depth - 1] : head.control.address();
  }
  return {};
}

// For a key whose fate was in a lost part of the log. It points into a lost region, so that a
// lookup fails rather than finds nothing or old data.
Word lost_word(const Pool& pool, Word like) {
  uint64_t region = 0;
  while (region + 1 < pool.regions() && pool.region(region).replicas != 0) ++region;
  return Word::pointer(WordKind::value, {pool.layout().region_start(region), SizeClass{}},
                       like.fingerprint(), like.depth());
}

}  // namespace

void IndexRepair::run(std::deque<SeatRemains>& seats) {
  // First, so that the paths show only splits that stand.
  for (SeatRemains& seat : seats) {
    for (const LogEntry& entry : seat.entries()) {
      if (entry.object->kind == ObjectKind::subtable) note_split(seat, entry);
    }
  }
  read_paths(seats);
  for (SeatRemains& seat : seats) {
    note_entries(seat);
    note_journal(seat);
  }
  reconcile();
  for (const Split& split : splits_) {
    try {
      complete_split(
          batch_, [&] { return split.seat->next_id(); }, split.parent, split.locked);
    } catch (const DataLost&) {
      // Where a lost key belongs cannot be told, so the subtable stays locked and its keys fail.
      continue;
    }
    ++batch_.pool().stats().recovered_splits;
  }
}

// Reads the heads of the subtables between the root and each entry's tag, a level at a time.
void IndexRepair::read_paths(const std::deque<SeatRemains>& seats) {
  struct Walker {
    uint32_t tag;
    Address subtable;
    uint32_t depth;
  };
  std::vector<Walker> walkers;
  for (const SeatRemains& seat : seats) {
    for (const LogEntry& entry : seat.entries()) {
      if (!is_for_a_slot(*entry.object)) continue;
      walkers.push_back({entry.object->tag, batch_.pool().layout().root_subtable(), 0});
    }
  }
  while (!walkers.empty()) {
    std::map<uint64_t, SubtableHead> level;
    for (const Walker& walker : walkers) {
      if (!heads_.contains(walker.subtable.bytes)) level[walker.subtable.bytes];
    }
    for (auto& [address, head] : level) batch_.read({address}, &head, sizeof head);
    batch_.run();
    heads_.insert(level.begin(), level.end());
    for (Walker& walker : walkers) {
      walker.subtable = heir_of(heads_.at(walker.subtable.bytes), walker.tag, walker.depth);
    }
    std::erase_if(walkers, [this](const Walker& walker) {
      return !walker.subtable || batch_.pool().is_lost(walker.subtable);
    });
  }
}

// The slot that the entry was meant for, then those that splits may have moved its word to.
std::vector<Address> IndexRepair::slots_of(const ObjectHeader& entry) const {
  std::vector<Address> slots;
  uint32_t depth = 0;
  for (Address subtable = batch_.pool().layout().root_subtable(); subtable;) {
    if (depth <= entry.slot_depth) slots.clear();
    slots.push_back(slot_at(subtable, entry.slot_position));
    if (batch_.pool().is_lost(subtable)) break;
    subtable = heir_of(heads_.at(subtable.bytes), entry.tag, depth);
  }
  return slots;
}

Word IndexRepair::word_for(const LogEntry& entry, WordKind kind) const {
  const ObjectHeader& object = *entry.object;
  const KeyHash hash = object.kind == ObjectKind::value
                           ? KeyId::of(batch_.pool().geometry().hash_seed, object).hash
                           : KeyHash{object.load<Marker>(object.value_offset()).hash};
  return Word::pointer(kind, entry.place, hash.fingerprint(), Word(object.old_word).depth());
}

void IndexRepair::note_entries(SeatRemains& seat) {
  // An attempt's lock and its write of the same key are separate entries.
  using Target = std::tuple<uint64_t, uint32_t, uint64_t, uint64_t>;
  const auto target_of = [](const ObjectHeader& entry) {
    return Target{entry.attempt_id(), entry.tag, entry.old_word, uint64_t{entry.slot_position}};
  };
  std::map<Target, Word> outcomes;
  std::vector<const LogEntry*> intents;
  for (const LogEntry& entry : seat.entries()) {
    const ObjectHeader& object = *entry.object;
    if (!is_for_a_slot(object)) continue;
    const std::vector<Address> slots = slots_of(object);
    for (const Address slot : slots) slots_.push_back(slot.bytes);
    if (object.has(kOwnRound)) {
      note_own_round(seat, entry, slots.front());
      continue;
    }
    intents.push_back(&entry);
    if (object.kind == ObjectKind::lock || !seat.took_effect(object)) continue;
    outcomes[target_of(object)] = object.kind == ObjectKind::value
                                      ? word_for(entry, WordKind::value)
                                      : Word::empty(seat.next_id(), Word(object.old_word).depth());
  }
  for (const LogEntry* entry : intents) {
    const auto outcome = outcomes.find(target_of(*entry->object));
    Word word = outcome == outcomes.end() ? Word(entry->object->old_word) : outcome->second;
    if (outcome == outcomes.end() && !seat.is_complete()) {
      word = lost_word(batch_.pool(), word_for(*entry, WordKind::intent));
    }
    replacements_[word_for(*entry, WordKind::intent).bits()] = word;
    replacements_[word_for(*entry, WordKind::tentative).bits()] = word;
    ClientStats& stats = batch_.pool().stats();
    ++(outcome == outcomes.end() ? stats.recovered_intents_aborted
                                 : stats.recovered_intents_committed);
  }
}

void IndexRepair::note_own_round(const SeatRemains& seat, const LogEntry& entry, Address slot) {
  const ObjectHeader& object = *entry.object;
  const Word old(object.old_word);
  const Word outcome = object.kind == ObjectKind::value
                           ? word_for(entry, WordKind::value)
                           : Word(object.load<Marker>(object.value_offset()).word_or_age);
  const Word settled = seat.took_effect(object) ? outcome : old;
  replacements_[outcome.bits()] = settled;
  replacements_[word_for(entry, WordKind::tentative).bits()] = settled;
  if (seat.took_effect(object)) won_[slot.bytes].push_back({old, outcome});
}

// A proposal whose entry is not in the log was never marked.
void IndexRepair::note_journal(const SeatRemains& seat) {
  for (const JournalRecord& record : seat.journal()) {
    slots_.push_back(record.slot.bytes);
    const Word pointer = record.proposed.is_empty() ? record.old : record.proposed;
    replacements_.try_emplace(record.proposed.bits(),
                              seat.is_complete() ? record.old : lost_word(batch_.pool(), pointer));
  }
}

void IndexRepair::note_split(SeatRemains& seat, const LogEntry& entry) {
  Pool& pool = batch_.pool();
  const Address control{entry.object->old_word};
  const Address parent{control.bytes - offsetof(SubtableHead, control)};
  const auto depth = static_cast<uint32_t>(entry.object->slot_depth);
  if (pool.is_lost(parent)) return;
  std::vector<Word> copies(pool.replicas(parent));
  for (uint32_t replica = 0; replica < copies.size(); ++replica) {
    batch_.read(control, &copies[replica], sizeof(Word), replica);
  }
  Address linked;
  batch_.read(child_link_of(parent, depth), &linked, sizeof linked);
  batch_.run();

  const Word locked = Word::pointer(WordKind::intent, entry.place, 0, depth);
  const auto locks = static_cast<size_t>(std::ranges::count(copies, locked));
  const Word deepest = *std::ranges::max_element(copies, {}, &Word::depth);
  if (locks == copies.size()) {
    splits_.push_back({&seat, parent, locked});
    for (size_t position = 0; position < subtable_words(pool.geometry()); ++position) {
      slots_.push_back(slot_at(parent, position).bytes);
    }
  } else if (locks > 0) {
    // Either the lock was never had everywhere, or it was being given up.
    batch_.store(control, deepest.depth() > depth ? deepest : Word::empty(seat.next_id(), depth));
  }
  if (locks == copies.size() || linked == entry.place.address) {
    batch_.store(pool.layout().state_of(entry.place.address), ObjectState::used);
  } else {
    reclaimer_.retire(entry.place.address);
  }
  batch_.run();
}

// With the dead clients' words replaced, replicas can differ only where a backup is a step ahead,
// or where a split has moved the key out.
Word IndexRepair::settled_word(Address slot, std::span<const Word> copies) {
  Word settled;
  for (const Word copy : copies) {
    const auto replacement = replacements_.find(copy.bits());
    const Word word = replacement == replacements_.end() ? copy : replacement->second;
    if (word.depth() >= settled.depth()) settled = word;
  }
  // The backups that had a won word may all be gone.
  if (const auto won = won_.find(slot.bytes); won != won_.end()) {
    for (const Won& round : won->second) {
      if (settled == round.old) settled = round.outcome;
    }
  }
  return settled;
}

void IndexRepair::reconcile() {
  Pool& pool = batch_.pool();
  std::ranges::sort(slots_);
  slots_.erase(std::unique(slots_.begin(), slots_.end()), slots_.end());
  std::vector<std::array<Word, kMaxReplicas>> copies(slots_.size());
  for (size_t i = 0; i < slots_.size(); ++i) {
    for (uint32_t replica = 0; replica < pool.replicas({slots_[i]}); ++replica) {
      batch_.read({slots_[i]}, &copies[i][replica], sizeof(Word), replica);
    }
  }
  batch_.run();

  for (size_t i = 0; i < slots_.size(); ++i) {
    const Address slot{slots_[i]};
    const auto words = std::span(copies[i]).first(pool.replicas(slot));
    const Word settled = settled_word(slot, words);
    if (std::ranges::count(words, settled) == std::ssize(words)) continue;
    batch_.store(slot, settled);
    ++(won_.contains(slot.bytes) && words.front() != settled
           ? pool.stats().recovered_rounds_finished
           : pool.stats().recovered_rounds_dropped);
  }
  batch_.run();
}

}  // namespace fusee
