#include "fuseecore/txn/workspace.h"

#include "fuseecore/index/split.h"

namespace fusee {

void Workspace::clear() {
  entries.clear();
  scratch.reset();
  if (id_ == 0 && nodes.dropped().empty()) return;
  nodes.clear();
  garbage.clear();
  garbage_on_abort.clear();
  in_doubt = false;
  id_ = 0;
}

void Workspace::locate(Entry& entry) {
  Lookup* lookup = &entry.lookup;
  locator.locate({&lookup, 1}, id_);
}

void Workspace::locate_rest() {
  lookups_.clear();
  for (Entry* entry : entries.all()) {
    if (entry->lookup.state == Lookup::State::unknown) lookups_.push_back(&entry->lookup);
  }
  if (!lookups_.empty()) locator.locate(lookups_, id_);
}

void Workspace::split_home_of(const Entry& entry) {
  split_subtable(writer, core.reclaimer, core.directory, id(), entry.lookup.key.hash.tag(),
                 entry.lookup.home);
}

Word Workspace::write(const Entry& entry, ObjectHeader& object, Arena arena, WordKind kind) {
  const Lookup& lookup = entry.lookup;
  object.attempt_id = id();
  object.old_word = lookup.word().bits();
  object.space = lookup.key.space;
  object.tag = lookup.key.hash.tag();
  return Word::pointer(kind, writer.append(object, arena), lookup.key.hash.fingerprint(),
                       lookup.word().depth());
}

Word Workspace::write_marker(const Entry& entry, ObjectKind kind, uint8_t flags,
                             uint64_t word_or_age) {
  ObjectHeader& marker = draft_object(scratch, kind, flags, 0, sizeof(Marker));
  marker.store(marker.value_offset(), Marker{entry.lookup.key.hash.bits, word_or_age});
  const Word word = write(entry, marker, Arena::records, WordKind::intent);
  garbage.push_back(word.address());
  return word;
}

bool Workspace::install(const Entry& entry, Word word, Address object, KeyCount change) {
  in_doubt = true;
  installer.clear();
  installer.add(entry.lookup, word);
  installer.decide(id());
  const bool installed = installer.installed(0);
  if (installed && object) {
    batch().store(object + offsetof(ObjectHeader, won), uint8_t{1});
    core.counter.add(entry.lookup.key.space, change);
    core.counter.publish(batch());
  }
  batch().run();
  in_doubt = false;
  return installed;
}

bool Workspace::ensure_next_version(Entry& entry) {
  Lookup& lookup = entry.lookup;
  const uint32_t last_version = std::min(core.pool.tuning().max_slot_version, Word::kMaxVersion);
  if (!entry.found() || lookup.word().version() < last_version) return true;

  const ObjectHeader& old = *lookup.object;
  ObjectHeader& copy = draft_object(scratch, old.kind, old.flags | kOwnRound | kRefreshed,
                                    old.key_bytes, old.value_bytes);
  copy.value_type = old.value_type;
  std::memcpy(copy.at(sizeof copy), old.at(sizeof old), old.total_bytes() - sizeof old);
  const Word word = write(entry, copy, Arena::spare, WordKind::value);
  writer.flush();
  if (!install(entry, word, word.address())) {
    garbage.push_back(word.address());
    return false;
  }
  core.reclaimer.retire(lookup.word().address(), old.id());
  lookup.buckets[lookup.index] = word;
  lookup.object = &copy;
  ++core.pool.stats().version_refreshes;
  return true;
}

void Workspace::release_intents(bool committed) {
  holders_.clear();
  for (Entry* entry : entries.all()) {
    if (entry->held()) holders_.push_back(entry);
  }
  // Only a split can take an intent's slot, and it puts the intent at the same position one level
  // down.
  for (uint32_t pass = 0; !holders_.empty(); ++pass) {
    if (pass > kMaxDepth) throw Corruption("an intent has vanished from the index");
    rounds_.clear();
    for (Entry* entry : holders_) {
      Lookup& lookup = entry->lookup;
      if (pass > 0) {
        if (core.directory.find(lookup.key.hash.tag()).subtable == lookup.home.subtable) {
          core.directory.refresh(batch(), lookup.key.hash.tag());
        }
        lookup.home = core.directory.find(lookup.key.hash.tag());
        ++core.pool.stats().intents_moved;
      }
      Word word = entry->outcome;
      if (!committed || !entry->changes_slot()) {
        word = entry->found() ? lookup.word().next_version()
                              : Word::empty(core.log.next_id(), lookup.word().depth());
      }
      rounds_.push_back({lookup.slot(), entry->intent, word});
    }
    run_rounds(batch(), rounds_);
    for (size_t i = 0; i < holders_.size(); ++i) {
      if (rounds_[i].won) holders_[i]->intent = {};
    }
    std::erase_if(holders_, [](const Entry* entry) { return !entry->held(); });
  }
}

}  // namespace fusee
