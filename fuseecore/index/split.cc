#include "fuseecore/index/split.h"

#include <vector>

#include "fuseecore/index/snapshot.h"

namespace fusee {
namespace {

class Move {
 public:
  Move(Batch& batch, absl::FunctionRef<uint64_t()> next_id, Address parent, Word locked)
      : batch_(batch),
        next_id_(next_id),
        parent_(parent),
        child_(locked.address()),
        depth_(locked.depth()),
        words_(subtable_words(batch.pool().geometry())),
        primary_(words_),
        witness_(words_),
        image_(words_),
        objects_(words_) {}

  // From here on lookups wait, and claims withdraw unless a pass can see them.
  void announce() {
    for (size_t position = 0; position < words_; position += kBucketWords) {
      batch_.store(slot_at(parent_, position), bucket_header(depth_ + 1));
    }
    batch_.run();
  }

  // True if no key is left to move. Only writes that began before announce() can spoil a pass.
  bool pass() {
    const uint64_t view = batch_.view();
    const bool settled = survey();
    std::vector<Round> rounds;
    for (size_t position = 0; position < words_; ++position) {
      const Word word = primary_[position];
      if (is_bucket_header(position)) {
        image_[position] = bucket_header(depth_ + 1);
      } else if (leaves(position)) {
        image_[position] = word;
        rounds.push_back({slot_at(parent_, position), word, Word::empty(next_id_(), depth_ + 1)});
      } else if (word.depth() <= depth_) {
        image_[position] = Word();
      }
    }
    batch_.write(slot_at(child_, 0), image_.data(), words_ * sizeof(Word));
    // Recovery may have changed the child since it was read.
    if (!batch_.run_in(view)) {
      batch_.clear();
      return false;
    }
    run_rounds(batch_, rounds);
    return settled && std::ranges::all_of(rounds, &Round::won);
  }

 private:
  // False if an insert is under way.
  bool survey() {
    const size_t bytes = words_ * sizeof(Word);
    batch_.read(slot_at(parent_, 0), primary_.data(), bytes);
    batch_.read(slot_at(parent_, 0), witness_.data(), bytes,
                witness_replica(batch_.pool().replicas(parent_)));
    batch_.read(slot_at(child_, 0), image_.data(), bytes);
    batch_.run();

    scratch_.reset();
    bool settled = true;
    for (size_t position = 0; position < words_; ++position) {
      const Word word = primary_[position];
      objects_[position] = nullptr;
      if (word.is_empty() || word.kind() == WordKind::tentative) {
        settled &= word.is_empty() && word == witness_[position];
        continue;
      }
      objects_[position] = batch_.fetch(word.address(), sizeof(ObjectHeader), scratch_);
      __builtin_prefetch(objects_[position]);
    }
    batch_.run();
    return settled;
  }

  [[nodiscard]] bool leaves(size_t position) const {
    return objects_[position] != nullptr && (objects_[position]->tag & split_bit(depth_)) != 0;
  }

  Batch& batch_;
  absl::FunctionRef<uint64_t()> next_id_;
  Address parent_;
  Address child_;
  uint32_t depth_;
  size_t words_;
  std::vector<Word> primary_;
  std::vector<Word> witness_;
  std::vector<Word> image_;
  std::vector<const ObjectHeader*> objects_;
  Scratch scratch_;
};

// Writes a subtable that nobody knows of yet. Its log entry names the parent.
ObjectRef write_child(LogWriter& writer, uint64_t attempt_id, Address parent, uint32_t depth) {
  SubtableHead head{.object = {.kind = ObjectKind::subtable,
                               .slot_depth = depth & 31,
                               .old_word = control_of(parent).bytes},
                    .control = Word::empty(0, depth + 1)};
  head.object.set_attempt(attempt_id);
  const size_t bytes = slot_at({}, subtable_words(writer.batch().pool().geometry())).bytes;
  const ObjectRef child = writer.append(head.object, Arena::index, class_for(bytes));
  writer.batch().write(control_of(child.address), &head.control,
                       sizeof head - offsetof(SubtableHead, control));
  writer.flush();
  return child;
}

}  // namespace

void complete_split(Batch& batch, absl::FunctionRef<uint64_t()> next_id, Address parent,
                    Word locked) {
  Move move(batch, next_id, parent, locked);
  move.announce();
  Backoff backoff = batch.pool().backoff("writes to a subtable that is splitting");
  while (!move.pass()) backoff.pause();

  batch.store(child_link_of(parent, locked.depth()), locked.address());
  batch.run();
  Round unlock{control_of(parent), locked, Word::empty(next_id(), locked.depth() + 1)};
  run_rounds(batch, {&unlock, 1});
  ++batch.pool().stats().splits;
}

void split_subtable(LogWriter& writer, Reclaimer& reclaimer, Directory& directory,
                    uint64_t attempt_id, uint32_t tag, Directory::Entry full) {
  if (directory.find(tag).depth > full.depth) return;
  if (full.depth == kMaxDepth) throw OutOfMemory();
  Batch& batch = writer.batch();
  const Address control = control_of(full.subtable);
  const uint64_t view = batch.view();
  Word unlocked;
  batch.read(control, &unlocked, sizeof unlocked);
  batch.run();

  if (unlocked.is_empty() && unlocked.depth() == full.depth) {
    const ObjectRef child = write_child(writer, attempt_id, full.subtable, full.depth);
    writer.record_allocations();
    Round lock{control, unlocked, Word::pointer(WordKind::intent, child, 0, full.depth)};
    batch.pool().traffic().all_or_break([&] {
      run_rounds(batch, {&lock, 1});
      if (!lock.won) return;
      complete_split(
          batch, [&] { return writer.log().next_id(); }, full.subtable, lock.proposed);
    });
    if (!lock.won) {
      reclaimer.retire(child.address);
      await_change(batch, control, unlocked, view);
    }
  }
  directory.refresh(batch, tag);
}

}  // namespace fusee
