#include "fuseecore/txn/entry.h"

namespace fusee {

Entry* Entries::find(const KeyId& key) const {
  if (used_.size() <= kSearchedInOrder) {
    for (Entry* entry : used_) {
      if (entry->lookup.key == key) return entry;
    }
    return nullptr;
  }
  const auto first = by_hash_.find(key.hash.bits);
  Entry* entry = first == by_hash_.end() ? nullptr : first->second;
  while (entry != nullptr && entry->lookup.key != key) entry = entry->same_hash;
  return entry;
}

Entry& Entries::add(const KeyId& key) {
  if (used_.size() == storage_.size()) storage_.push_back(std::make_unique<Entry>());
  Entry& entry = *storage_[used_.size()];
  // Field by field, to leave the large buckets alone.
  entry.lookup.key = key;
  entry.lookup.state = Lookup::State::unknown;
  entry.full_name = key.name;
  entry.observed = entry.tree_passed_on = false;
  entry.change = Entry::Change::none;
  entry.collection = nullptr;
  entry.usage.reset();
  entry.intent = {};
  used_.push_back(&entry);

  if (used_.size() == kSearchedInOrder + 1) {
    for (Entry* earlier : used_) index(*earlier);
  } else if (used_.size() > kSearchedInOrder) {
    index(entry);
  }
  return entry;
}

void Entries::index(Entry& entry) {
  entry.same_hash = std::exchange(by_hash_[entry.lookup.key.hash.bits], &entry);
}

void Entries::clear() {
  if (used_.size() > kSearchedInOrder) by_hash_.clear();
  used_.clear();
  if (storage_.size() > kKeptForReuse) storage_.resize(kKeptForReuse);
}

}  // namespace fusee
