#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "fuseecore/index/directory.h"
#include "fuseecore/runtime/scratch.h"

namespace fusee {

// A place in the index: the first tag of a subtable, and a group in it. A split keeps both valid,
// since the parent keeps its first tag and keys keep their positions.
struct ScanCursor {
  uint32_t tag = 0;
  uint32_t group = 0;

  static ScanCursor from_number(uint64_t number) {
    return {static_cast<uint32_t>(number >> 8), static_cast<uint32_t>(number & 0xff)};
  }
  [[nodiscard]] uint64_t number() const { return uint64_t{tag} << 8 | group; }
};

// Walks the index in tag order. The caller must hold a Pin while it uses a step's objects.
class Scanner {
 public:
  Scanner(Batch& batch, Directory& directory) : batch_(batch), directory_(directory) {}

  // Reads groups of one subtable until it has more than `wanted` keys, and returns where to go on:
  // zero at the end of the index.
  ScanCursor step(ScanCursor from, uint64_t wanted);

  // Under the barrier: adds the words of all keys of one subtable, and returns where to go on.
  ScanCursor copy_words(ScanCursor from, std::deque<Word>& into);

  // The last step's objects, without their values. A key that a transaction holds appears as it
  // was before.
  [[nodiscard]] const std::vector<const ObjectHeader*>& objects() const { return objects_; }

  // The words that lead to them.
  [[nodiscard]] const std::vector<Word>& words() const { return words_; }

  // The cursor after the subtable that `from` is in, as far as this client knows.
  [[nodiscard]] ScanCursor next_subtable(ScanCursor from) const;

 private:
  Directory::Entry read_groups(ScanCursor from);
  void fetch_objects();

  Batch& batch_;
  Directory& directory_;
  Scratch scratch_;
  std::vector<Word> words_;
  std::vector<const ObjectHeader*> objects_;
};

}  // namespace fusee
