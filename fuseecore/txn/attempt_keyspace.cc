// The parts of an attempt that look beyond one key's value: watches and whole databases.

#include "fuseecore/txn/attempt.h"
#include "fuseecore/txn/keyspace.h"

namespace fusee {
namespace {

uint64_t stamp_in(const ObjectHeader& trace) {
  return trace.load<uint64_t>(trace.value_offset());
}

bool is_drafted_present(const Entry& entry) {
  return entry.collection != nullptr ||
         (entry.change == Entry::Change::put && !entry.is_drafted_absent());
}

ValueType drafted_type(const Entry& entry) {
  return entry.collection != nullptr ? entry.collection->type()
                                     : static_cast<ValueType>(entry.draft->value_type);
}

}  // namespace

const ObjectHeader* Attempt::trace_of(Entry& entry) {
  if (entry.change == Entry::Change::erase || entry.collection != nullptr) return nullptr;
  if (entry.change == Entry::Change::none) observe(entry);
  const ObjectHeader* object = entry.change == Entry::Change::put ? entry.draft
                               : entry.found()                    ? entry.lookup.object
                                                                  : nullptr;
  return object != nullptr && object->is_trace() && now_ms() <= object->deadline_ms() ? object
                                                                                      : nullptr;
}

// Any write to the key replaces its trace, and none brings a stamp back.
Watch Attempt::watch(Key key) {
  Entry& entry = entry_for(key);
  const uint32_t space = entry.lookup.key.space;
  if (const auto value = current(entry)) return {space, false, value->write_id};
  const ObjectHeader* trace = trace_of(entry);
  const uint64_t stamp = trace != nullptr ? stamp_in(*trace) : work_.id();
  if (trace == nullptr || trace->deadline_ms() - now_ms() < kTraceLifeMs / 2) {
    const Value value{.type = ValueType{kTraceType},
                      .deadline_ms = now_ms() + kTraceLifeMs,
                      .size = sizeof stamp};
    std::memcpy(draft(entry, value, Arena::data), &stamp, sizeof stamp);
  }
  return {space, true, stamp};
}

bool Attempt::unchanged_since(Key key, const Watch& watch) {
  const std::optional<Value> value = peek(key);
  if (!watch.absent) return value && value->write_id == watch.stamp && watch.stamp != 0;
  if (value) return false;
  const ObjectHeader* trace = trace_of(entry_in(watch.space, key.name));
  return trace != nullptr && stamp_in(*trace) == watch.stamp;
}

// Keys that the attempt has written come with the last step.
uint64_t Attempt::scan(uint32_t db, uint64_t cursor, uint64_t count, KeyVisitor visit) {
  Core& core = work_.core;
  const uint32_t space = core.catalog.space_of(checked_db(db));
  Scratch digests;
  const auto visit_stored = [&](std::string_view name, ValueType type) {
    const Entry* own =
        work_.entries.find(KeyId::of(core.pool.geometry().hash_seed, space, name, digests));
    if (own == nullptr || own->change == Entry::Change::none) visit(name, type);
  };
  work_.nodes.flush();
  cursor = keyspace::scan(core, db, cursor, count, visit_stored, Gate::Pin::Waits::never);
  if (cursor != 0) return cursor;
  for (const Entry* entry : work_.entries.all()) {
    if (entry->lookup.key.space == space && entry->change != Entry::Change::none &&
        is_drafted_present(*entry)) {
      visit(entry->full_name, drafted_type(*entry));
    }
  }
  return 0;
}

std::optional<std::string> Attempt::random_key(uint32_t db) {
  if (count_keys(db) == 0) return std::nullopt;
  work_.nodes.flush();
  auto chosen = keyspace::random_key(work_.core, checked_db(db), Gate::Pin::Waits::never);
  if (chosen && peek({db, *chosen})) return chosen;
  chosen.reset();
  uint64_t cursor = 0;
  do {
    cursor = scan(db, cursor, 1, [&](std::string_view name, ValueType /*type*/) { chosen = name; });
    check();
  } while (cursor != 0 && !chosen);
  return chosen;
}

int64_t Attempt::count_keys(uint32_t db) {
  const uint32_t space = work_.core.catalog.space_of(checked_db(db));
  work_.locate_rest();
  int64_t keys = work_.core.counter.sum(work_.batch())[db].keys;
  for (const Entry* entry : work_.entries.all()) {
    if (entry->lookup.key.space != space) continue;
    if (is_drafted_present(*entry) && entry->stored() == nullptr) ++keys;
    if (entry->is_drafted_absent() && entry->stored() != nullptr) --keys;
  }
  return std::max<int64_t>(keys, 0);
}

// A database without keys keeps its space, which spares the sweep.
void Attempt::flush(uint32_t db) {
  if (!under_barrier_) throw NeedsBarrier{};
  if (count_keys(db) != 0) work_.core.catalog.flush(db);
}

void Attempt::swap(uint32_t first_db, uint32_t second_db) {
  if (!under_barrier_) throw NeedsBarrier{};
  work_.core.catalog.swap(checked_db(first_db), checked_db(second_db));
}

}  // namespace fusee
