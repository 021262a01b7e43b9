#include "fuseecore/recovery/seat_remains.h"

#include "fuseecore/pool/operation_log.h"

namespace fusee {
namespace {

// The part of a header that says whose it is and whether it has won.
constexpr size_t kMarkBytes = 16;

}  // namespace

SeatRemains::SeatRemains(Batch& batch, Seat seat) : seat_(seat) {
  const Address id_limit_place = batch.pool().layout().write_id_limit(seat);
  uint64_t id_limit = 0;
  batch.read(id_limit_place, &id_limit, sizeof id_limit);
  checkpoint_ = Checkpoint::read(batch, seat);
  next_id_ = first_id_above(id_limit, seat);
  batch.store(id_limit_place, next_id_ + kReservedIds);

  walk_ = walk_log(batch, scratch_, seat, checkpoint_);
  journal_ = Journal::read(batch, seat, checkpoint_.settled_id);
  read_marks(batch);
  spread_records(batch);
  for (const LogEntry& entry : walk_.entries) {
    const ObjectHeader& object = *entry.object;
    if (object.kind == ObjectKind::commit ||
        (won_entries_.contains(object.id()) && !object.has(kRefreshed))) {
      committed_attempts_.insert(object.attempt_id());
    }
  }
}

bool SeatRemains::took_effect(const ObjectHeader& entry) const {
  return entry.has(kOwnRound) ? won_entries_.contains(entry.id())
                              : committed_attempts_.contains(entry.attempt_id());
}

// A commit record that only some replicas have counts if the primary's list reaches it. So the
// lists of records are made the same everywhere, ends included.
void SeatRemains::spread_records(Batch& batch) {
  for (const LogEntry& entry : walk_.entries) {
    // One that has won is on every replica already.
    if (entry.arena != Arena::records || won_entries_.contains(entry.object->id())) continue;
    batch.write(entry.place.address, entry.object, (entry.object->total_bytes() + 7) / 8 * 8);
  }
  for (const LogEntry& end : walk_.ends) {
    if (end.arena == Arena::records) batch.store(end.place.address, uint64_t{0});
  }
  batch.run();
}

// A round counts as won if any replica has the mark: it is written only when the round cannot be
// lost any more.
void SeatRemains::read_marks(Batch& batch) {
  const Pool& pool = batch.pool();
  std::vector<std::pair<const LogEntry*, std::array<ObjectHeader, kMaxReplicas>>> marks;
  for (const LogEntry& entry : walk_.entries) {
    if (entry.object->has(kOwnRound)) marks.push_back({&entry, {}});
  }
  for (auto& [entry, copies] : marks) {
    for (uint32_t replica = 0; replica < pool.replicas(entry->place.address); ++replica) {
      batch.read(entry->place.address, &copies[replica], kMarkBytes, replica);
    }
  }
  batch.run();

  for (const auto& [entry, copies] : marks) {
    const ObjectHeader& object = *entry->object;
    const auto marked = std::ranges::count_if(copies, [&](const ObjectHeader& copy) {
      return copy.won != 0 && copy.id() == object.id() && copy.checksum == object.checksum;
    });
    if (marked == 0) continue;
    won_entries_.insert(object.id());
    if (marked == pool.replicas(entry->place.address)) continue;
    // Its word cannot have been seen yet, so nobody has freed the object.
    if (object.kind == ObjectKind::value) {
      batch.store(pool.layout().state_of(entry->place.address), ObjectState::used);
    }
    batch.store(entry->place.address + offsetof(ObjectHeader, won), uint8_t{1});
  }
  batch.run();
}

}  // namespace fusee
