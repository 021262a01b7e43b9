#include "fuseecore/pool/checkpoint.h"

#include <xxhash.h>

#include <algorithm>

namespace fusee {

size_t Checkpoint::used_bytes() const {
  return offsetof(Checkpoint, marks) + lists * sizeof(uint64_t);
}

uint64_t Checkpoint::compute_checksum() const {
  return XXH3_64bits(&sequence, used_bytes() - sizeof checksum);
}

void Checkpoint::write(Batch& batch, Seat seat) {
  ++sequence;
  checksum = compute_checksum();
  batch.write(batch.pool().layout().checkpoint(seat, sequence), this, used_bytes());
}

Checkpoint Checkpoint::read(Batch& batch, Seat seat) {
  std::array<Checkpoint, 2> stored;
  for (size_t i = 0; i < stored.size(); ++i) {
    batch.read(batch.pool().layout().checkpoint(seat, i), &stored[i], sizeof(Checkpoint));
  }
  batch.run();
  Checkpoint newest;
  for (const Checkpoint& candidate : stored) {
    if (candidate.lists <= kLists && candidate.checksum == candidate.compute_checksum() &&
        candidate.sequence > newest.sequence) {
      newest = candidate;
    }
  }
  return newest;
}

LogWalk walk_log(Batch& batch, Scratch& scratch, Seat seat, const Checkpoint& checkpoint) {
  struct Cursor {
    LogEntry entry;
    uint64_t lowest_id = 0;
  };
  std::vector<Cursor> cursors;
  for (const uint64_t mark : std::span(checkpoint.marks).first(checkpoint.lists)) {
    const ListId list = Checkpoint::list_in(mark);
    cursors.push_back(
        {{{Checkpoint::address_in(mark), class_of(list)}, arena_of(list)}, checkpoint.settled_id});
  }

  LogWalk walk;
  while (!cursors.empty()) {
    walk.cut_by_loss |= 0 < std::erase_if(cursors, [&](const Cursor& cursor) {
                          return batch.pool().is_lost(cursor.entry.place.address);
                        });
    for (auto& [entry, lowest_id] : cursors) {
      entry.object = batch.fetch(entry.place.address, bytes_of(entry.place.size_class), scratch);
    }
    batch.run();
    // A list ends at an address that was promised but not yet written, where anything older lies.
    std::erase_if(cursors, [&](const Cursor& cursor) {
      const ObjectHeader& object = *cursor.entry.object;
      const bool ends = !object.intact(bytes_of(cursor.entry.place.size_class)) ||
                        seat_of(object.id()) != seat || object.id() < cursor.lowest_id;
      if (ends) walk.ends.push_back(cursor.entry);
      return ends;
    });
    for (auto& [entry, lowest_id] : cursors) {
      if (entry.object->attempt_id() >= checkpoint.settled_id) walk.entries.push_back(entry);
      lowest_id = entry.object->id() + 1;
      entry.place.address = Address::from_units(entry.object->next_units);
    }
  }
  std::ranges::sort(walk.entries, {}, [](const LogEntry& entry) { return entry.object->id(); });
  return walk;
}

}  // namespace fusee
