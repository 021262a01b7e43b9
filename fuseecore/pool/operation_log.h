#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "fuseecore/pool/batch.h"
#include "fuseecore/pool/block_stock.h"
#include "fuseecore/pool/checkpoint.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {

// Ends an attempt that found no room. Memory comes free only once attempts end, so the wait for
// it happens outside.
struct NeedsMemory {
  ListId list{};
};

// The embedded operation log. Every object is an entry: it is written once, together with the
// address of the next object of its list.
//
// Invariant: by the time anyone can act on an entry, a walk from its list's low-water mark
// reaches it. So a write counts as done only when all earlier ones are, and the marks stay behind
// every attempt that has not settled.
class OperationLog {
 public:
  OperationLog(Pool& pool, Slabs& slabs, BlockStock& stock);

  // Continues the seat's write ids and starts an empty log.
  void open();
  // Returns the addresses that were promised to entries to come.
  void close();

  // Never the same twice in the pool's life.
  uint64_t next_id() { return next_id_++; }

  // Notes where the lists end now, for the attempts that have started so far.
  void cut();
  // Moves the low-water marks to the last cut. Its attempts must have settled.
  void advance();
  [[nodiscard]] uint64_t settled_id() const { return checkpoint_.settled_id; }
  [[nodiscard]] bool has_unsettled_entries() const { return last_entry_id_ >= settled_id(); }

  // Whether the list can take an entry, after asking the nodes if need be.
  bool make_room(ListId list);

 private:
  friend class LogWriter;

  [[nodiscard]] bool has_room(ListId list) const {
    return tails_[static_cast<size_t>(list)] && slabs_.has_free(list);
  }
  Address promise(ListId list);
  void write_checkpoint();

  Pool& pool_;
  Slabs& slabs_;
  BlockStock& stock_;
  uint64_t next_id_ = 0;
  uint64_t id_limit_ = 0;
  uint64_t last_entry_id_ = 0;
  std::array<Address, kLists> tails_{};
  std::array<Micros, kArenas> refused_until_{};
  Checkpoint checkpoint_;
  Checkpoint cut_;
  FiberMutex refill_mutex_;
  FiberMutex checkpoint_mutex_;
  // For each writer with entries still on their way, the first one's id; ascending.
  std::vector<uint64_t> in_flight_;
  Condition landed_;
};

// One fiber's entries on their way to the pool.
class LogWriter {
 public:
  explicit LogWriter(OperationLog& log) : log_(log), batch_(log.pool_) {}

  // Allocates a place for `object`, completes its header and starts writing it. The object must
  // live until flush(). Throws NeedsMemory.
  ObjectRef append(ObjectHeader& object, Arena arena, SizeClass size_class);
  ObjectRef append(ObjectHeader& object, Arena arena) {
    return append(object, arena, class_for(object.total_bytes()));
  }
  // Returns when these entries and all earlier ones are on every replica. Other fibers wait for
  // it, so it must follow append() without waiting for any of them.
  void flush() {
    if (first_id_ == 0) return batch_.run();
    flush_in_order();
  }

  // For verbs that may travel with the entries.
  [[nodiscard]] Batch& batch() { return batch_; }
  [[nodiscard]] OperationLog& log() { return log_; }

 private:
  ListId list_with_room(Arena arena, SizeClass size_class);
  void flush_in_order();

  OperationLog& log_;
  Batch batch_;
  uint64_t first_id_ = 0;
  uint64_t last_id_ = 0;
};

}  // namespace fusee
