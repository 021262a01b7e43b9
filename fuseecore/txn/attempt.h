#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "fuseecore/tree/forest.h"
#include "fuseecore/txn/collection.h"
#include "fuseecore/txn/transaction.h"
#include "fuseecore/txn/workspace.h"

namespace fusee {

// The Transaction that a body sees: it turns reads into lookups and writes into drafts.
class Attempt final : public Transaction {
 public:
  explicit Attempt(Core& core)
      : work_(core), forest_(work_.nodes, core.node_cache, [this] { return work_.id(); }) {}

  // With a `lock_age`, each key is locked as it is read.
  void begin(uint64_t lock_age) {
    lock_age_ = lock_age;
    now_ms_ = 0;
    expired_ = 0;
    if (open_collections_ > 0) close_collections();
  }
  // After the body: turns edited collections into drafts.
  void finish() {
    if (open_collections_ > 0) draft_collections();
  }
  [[nodiscard]] Workspace& work() { return work_; }

  // Looks keys up together, ahead of their use.
  void preload(std::span<const Key> keys);
  // Deletes those of the keys that have expired or whose database was flushed. The names must
  // outlive the attempt.
  void purge(std::span<const KeyId> keys);
  // Keys that this attempt found past their deadlines.
  [[nodiscard]] size_t expired() const { return expired_; }

  int64_t now_ms() override;
  std::optional<Value> find(Key key) override;
  void read(const Value& value, uint64_t offset, std::span<char> into) override;
  std::string_view bytes(const Value& value) override;
  using Transaction::put;
  void put(Key key, std::string_view bytes, int64_t deadline_ms, ValueType type) override;
  void write_at(Key key, uint64_t offset, std::string_view bytes) override;
  Collection& create(ValueType type) override;
  void put(Key key, Collection& collection, int64_t deadline_ms) override;
  bool erase(Key key) override;
  bool set_deadline(Key key, int64_t deadline_ms) override;
  bool rename(Key from, Key to) override;
  bool copy(Key from, Key to) override;

 private:
  Entry& entry_for(Key key);
  void observe(Entry& entry);
  std::optional<Value> current(Entry& entry);
  // The same, whatever its deadline.
  std::optional<Value> latest(Entry& entry);
  // Gives up the entry's drafted value or its collection, if any, and their trees.
  void discard(Entry& entry);
  // Leaves the entry without a value; its tree is the caller's to pass on.
  static void take(Entry& entry);
  // Returns where the packed bytes go. `value.packed` is not read.
  char* draft(Entry& entry, const Value& value, Arena arena);
  void assign(Entry& entry, const Value& value, Arena arena);
  TreeRef write_tree(const TreeRef& root, uint64_t offset, std::string_view bytes);
  Collection& open_collection(ValueType type, std::string_view field);
  void draft_collections();
  void close_collections();

  Workspace work_;
  Forest forest_;
  // The first few are this attempt's, and the rest are kept for reuse.
  std::vector<std::unique_ptr<Collection>> collections_;
  size_t open_collections_ = 0;
  uint64_t lock_age_ = 0;
  int64_t now_ms_ = 0;
  size_t expired_ = 0;
};

}  // namespace fusee
