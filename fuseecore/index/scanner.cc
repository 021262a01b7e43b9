#include "fuseecore/index/scanner.h"

#include <algorithm>
#include <utility>

#include "fuseecore/index/lookup.h"
#include "fuseecore/index/snapshot.h"

namespace fusee {
namespace {

// Covers the header and most keys.
constexpr size_t kFirstReadBytes = 192;

ScanCursor after(uint32_t tag, uint32_t depth) {
  return {static_cast<uint32_t>(first_tag(tag, depth) + tags_at_depth(depth)), 0};
}

}  // namespace

ScanCursor Scanner::next_subtable(ScanCursor from) const {
  return after(from.tag, directory_.find(from.tag).depth);
}

Directory::Entry Scanner::read_groups(ScanCursor from) {
  words_.resize(subtable_words(batch_.pool().geometry()) - from.group * kGroupWords);
  Backoff backoff = batch_.pool().backoff("another gateway's write");
  for (;; backoff.pause()) {
    const Directory::Entry home = directory_.find(from.tag);
    batch_.read(slot_at(home.subtable, from.group * kGroupWords), words_.data(),
                words_.size() * sizeof(Word));
    batch_.run();
    // A tentative word hides what its slot holds.
    for (size_t i = 0; i < words_.size(); ++i) {
      const Address slot = slot_at(home.subtable, from.group * kGroupWords + i);
      while (words_[i].kind() == WordKind::tentative) {
        backoff.check();
        words_[i] = await_change(batch_, slot, words_[i], batch_.view());
      }
    }
    if (!shows_split(words_, home.depth)) return home;
    directory_.refresh(batch_, from.tag);
  }
}

ScanCursor Scanner::step(ScanCursor from, uint64_t wanted) {
  const uint32_t groups = batch_.pool().geometry().subtable_groups;
  from.group = std::min(from.group, groups - 1);
  const Directory::Entry home = read_groups(from);

  size_t kept = 0;
  size_t position = 0;
  for (; position < words_.size(); ++position) {
    if (position % kGroupWords == 0 && kept > wanted) break;
    const WordKind kind = words_[position].kind();
    if (kind == WordKind::value || kind == WordKind::intent) words_[kept++] = words_[position];
  }
  words_.resize(kept);
  fetch_objects();

  const auto group = static_cast<uint32_t>(from.group + position / kGroupWords);
  return group == groups ? after(from.tag, home.depth) : ScanCursor{from.tag, group};
}

ScanCursor Scanner::copy_words(ScanCursor from, std::deque<Word>& into) {
  const Directory::Entry home = read_groups(from);
  std::ranges::copy_if(words_, std::back_inserter(into),
                       [](Word word) { return !word.is_empty(); });
  return after(from.tag, home.depth);
}

void Scanner::fetch_objects() {
  scratch_.reset();
  objects_.assign(words_.size(), nullptr);
  std::vector<size_t> lengths(words_.size(), kFirstReadBytes);
  // At most three passes: an intent, the object behind it, and the rest of a long key.
  for (bool again = true; std::exchange(again, false);) {
    for (size_t i = 0; i < words_.size(); ++i) {
      if (objects_[i] != nullptr || words_[i].is_empty()) continue;
      lengths[i] = std::min<size_t>(lengths[i], bytes_of(words_[i].size_class()));
      objects_[i] = batch_.fetch(words_[i].address(), lengths[i], scratch_);
      __builtin_prefetch(objects_[i]);
    }
    batch_.run();
    for (size_t i = 0; i < words_.size(); ++i) {
      if (objects_[i] == nullptr) continue;
      if (words_[i].kind() == WordKind::intent) {
        words_[i] = Word(objects_[i]->old_word);
        lengths[i] = kFirstReadBytes;
      } else if (objects_[i]->value_offset() > lengths[i]) {
        lengths[i] = objects_[i]->value_offset();
        if (lengths[i] > bytes_of(words_[i].size_class())) throw Corruption("a key is too long");
      } else {
        continue;
      }
      objects_[i] = nullptr;
      again = true;
    }
  }
  std::erase(objects_, nullptr);
  std::erase_if(words_, [](Word word) { return word.is_empty(); });
}

}  // namespace fusee
