#include "fuseecore/recovery/recovery.h"

#include <algorithm>
#include <deque>

#include "fuseecore/recovery/index_repair.h"
#include "fuseecore/tree/node_store.h"
#include "fuseecore/txn/key_counter.h"

namespace fusee {
namespace {

bool replaces_a_word(const ObjectHeader& entry) {
  return entry.kind == ObjectKind::value || entry.kind == ObjectKind::erasure;
}

// A release that has reached any replica stands. A dead client's hold ends without a change of
// catalog, unless it committed a transaction that makes one.
Catalog settle_barrier(Batch& batch, const std::deque<SeatRemains>& dead) {
  const Layout& layout = batch.pool().layout();
  std::vector<BarrierWord> copies(batch.pool().replicas(layout.barrier()));
  for (uint32_t replica = 0; replica < copies.size(); ++replica) {
    batch.read(layout.barrier(), &copies[replica], sizeof(BarrierWord), replica);
  }
  batch.run();
  BarrierWord word = *std::ranges::max_element(
      copies, {}, [](BarrierWord copy) { return uint64_t{copy.sequence}; });
  const auto holder = std::ranges::find(dead, static_cast<Seat>(word.holder), &SeatRemains::seat);
  if (word.held && holder != dead.end()) {
    Catalog proposed;
    batch.read(layout.catalog(!word.catalog), &proposed, sizeof proposed);
    batch.run();
    const bool decided = holder->has_committed(proposed.deciding_attempt(word));
    word = word.released(decided);
    if (decided) ++batch.pool().stats().recovered_catalogs;
    ++batch.pool().stats().recovered_barriers;
  }
  batch.store(layout.barrier(), word);
  Catalog catalog;
  batch.read(layout.catalog(word.catalog), &catalog, sizeof catalog);
  batch.run();
  return catalog;
}

// The dead client's epoch has kept all of these from being reused, so freeing one again is
// harmless.
void retire_garbage(Batch& batch, Reclaimer& reclaimer, const SeatRemains& seat) {
  Scratch scratch;
  std::vector<std::pair<Address, const ObjectHeader*>> replaced;
  std::vector<Drop> drops;
  for (const LogEntry& entry : seat.entries()) {
    const ObjectHeader& object = *entry.object;
    const Word old(object.old_word);
    if (!seat.took_effect(object)) {
      const bool is_data = object.kind == ObjectKind::value || object.kind == ObjectKind::tree_node;
      if (is_data && seat.is_complete()) reclaimer.retire(entry.place.address);
    } else if (object.kind == ObjectKind::drop_list) {
      for (size_t offset = 0; offset < object.value_bytes; offset += sizeof(Drop)) {
        drops.push_back(object.load<Drop>(object.value_offset() + offset));
      }
    } else if (replaces_a_word(object) && !old.is_empty() && !batch.pool().is_lost(old.address())) {
      replaced.emplace_back(old.address(), batch.fetch(old.address(), sizeof object, scratch));
    }
  }
  batch.run();
  for (const auto& [address, object] : replaced) reclaimer.retire(address, object->id());
  try {
    retire_drops(batch, reclaimer, drops);
  } catch (const DataLost&) {
    // What lay below a lost node cannot be found any more.
  }
}

// Writes the seat's exact key counts and an empty log, then takes it out of the epoch table.
void close_seat(Batch& batch, SeatRemains& seat, const Catalog& catalog) {
  KeyCounter counter(catalog);
  counter.restore(seat.checkpoint().key_counts);
  for (const LogEntry& entry : seat.entries()) {
    const ObjectHeader& object = *entry.object;
    if (!replaces_a_word(object) || !seat.took_effect(object)) continue;
    KeyCount change;
    if (object.kind == ObjectKind::value) {
      change = weight_of(object.is_trace(), object.has(kHasDeadline));
    }
    if (!Word(object.old_word).is_empty()) {
      change += -weight_of(object.has(kReplacesTrace), object.has(kReplacesDeadline));
    }
    counter.add(object.space, change, true);
  }
  counter.publish_all(batch, seat.seat());
  Checkpoint checkpoint{.sequence = seat.checkpoint().sequence,
                        .settled_id = seat.next_id(),
                        .key_counts = counter.at_cut()};
  checkpoint.write(batch, seat.seat());

  const Address place = batch.pool().layout().epoch_word(seat.seat());
  EpochWord word;
  batch.read(place, &word, sizeof word);
  batch.run();
  word = {.passed = word.passed};
  ++word.passed;
  batch.store(place, word);
  batch.run();
  ++batch.pool().stats().seats_recovered;
}

}  // namespace

void recover_seats(Batch& batch, std::span<const Seat> seats) {
  Pool& pool = batch.pool();
  // The logs start in the root region, and without that there is no pool left to mend.
  if (pool.is_lost(pool.layout().barrier())) return;
  std::deque<SeatRemains> dead;
  for (const Seat seat : seats) dead.emplace_back(batch, seat);
  const Catalog catalog = settle_barrier(batch, dead);

  // It owns no block, so every free goes through the maps.
  Slabs no_slabs(pool.layout(), pool.geometry().block_bytes, pool.regions());
  Reclaimer reclaimer(pool, no_slabs);
  IndexRepair(batch, reclaimer).run(dead);
  for (const SeatRemains& seat : dead) retire_garbage(batch, reclaimer, seat);
  reclaimer.flush(batch);
  for (SeatRemains& seat : dead) close_seat(batch, seat, catalog);
}

}  // namespace fusee
