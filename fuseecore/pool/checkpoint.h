#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "fuseecore/pool/batch.h"
#include "fuseecore/pool/slabs.h"

namespace fusee {

using KeyCountBytes = std::array<std::byte, Layout::kKeyCountsBytes>;

// A seat's low-water marks. Every attempt with an id below `settled_id` has ended and its frees
// are in the free maps; all entries of the others lie at or after the marks.
//
// The pool keeps the last two, so a torn write leaves the one before.
struct Checkpoint {
  uint64_t checksum = 0;
  uint64_t sequence = 0;
  uint64_t settled_id = 0;
  KeyCountBytes key_counts{};  // as the settled attempts left them
  uint64_t lists = 0;
  std::array<uint64_t, kLists> marks{};  // the list in the top byte, the address below

  static constexpr uint64_t mark(ListId list, Address address) {
    return static_cast<uint64_t>(list) << 56 | address.bytes;
  }
  static constexpr ListId list_in(uint64_t mark) { return static_cast<ListId>(mark >> 56); }
  static constexpr Address address_in(uint64_t mark) { return {mark << 8 >> 8}; }

  // Takes the next sequence number. Must stay unchanged until the batch has run.
  void write(Batch& batch, Seat seat);
  // An empty checkpoint if the seat has none.
  static Checkpoint read(Batch& batch, Seat seat);

 private:
  [[nodiscard]] size_t used_bytes() const;
  [[nodiscard]] uint64_t compute_checksum() const;
};
static_assert(sizeof(Checkpoint) <= Layout::kCheckpointBytes);

struct LogEntry {
  ObjectRef place;
  Arena arena = Arena::data;
  const ObjectHeader* object = nullptr;
};

struct LogWalk {
  // Those of the attempts that may not have settled, oldest first.
  std::vector<LogEntry> entries;
  // Where each list's next entry would have been.
  std::vector<LogEntry> ends;
  bool cut_by_loss = false;  // a list leads into a lost region
};

// The seat's holder must not be writing.
LogWalk walk_log(Batch& batch, Scratch& scratch, Seat seat, const Checkpoint& checkpoint);

}  // namespace fusee
