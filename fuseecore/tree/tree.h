#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fuseecore/tree/tree_ref.h"

namespace fusee {

class Forest;
class Path;

// One item of a Tree, lent to a visitor. The views die when the visitor returns. A long key or
// value is fetched only if asked for.
class Item {
 public:
  Item(Forest& forest, std::string_view leaf, size_t index)
      : forest_(forest), leaf_(leaf), index_(index) {}

  [[nodiscard]] std::string_view key();
  [[nodiscard]] std::string_view value();
  [[nodiscard]] uint64_t key_size() const;
  [[nodiscard]] uint64_t value_size() const;

 private:
  friend class Tree;

  std::string_view fetch(const TreeRef& link, std::string& into);

  Forest& forest_;
  std::string_view leaf_;
  size_t index_;
  size_t neighbours_begin_ = 0;  // the items of this leaf whose long parts are fetched together
  size_t neighbours_end_ = 0;
  std::string long_key_;
  std::string long_value_;
};

enum class Direction : uint8_t { forward, backward };

// A sequence of items, each a key and a value of any size: a counted copy-on-write B+tree. An
// item's rank is the number of items before it.
//
// Use a tree either as a map, which put() keeps in the order of its keys' unsigned bytes, or as a
// list, whose items insert() places and whose keys are empty. The calls that take ranks work on
// both, and throw std::out_of_range for a rank that does not exist.
//
// Calls cost O(log size) plus the items that they visit. Edits stay in memory until the
// transaction commits or holds too many, so many edits write each node once. Those that add
// nothing work on a full pool. Any call may suspend or end the attempt, as Transaction's do.
class Tree {
 public:
  // A visitor may use other trees freely, and read this one.
  using Reader = absl::FunctionRef<void(Item&)>;
  using Visitor = absl::FunctionRef<bool(Item&)>;  // returns whether to go on

  struct Position {
    uint64_t rank = 0;  // the number of lesser keys
    bool found = false;
  };

  Tree() = default;
  Tree(const Tree&) = delete;
  Tree& operator=(const Tree&) = delete;
  ~Tree() = default;

  [[nodiscard]] uint64_t size() const { return root_.count; }
  [[nodiscard]] bool empty() const { return size() == 0; }

  // As a map.
  [[nodiscard]] Position seek(std::string_view key);
  // The rank after the last key that starts with `prefix` or is less than it.
  [[nodiscard]] uint64_t rank_after_prefix(std::string_view prefix);
  bool find(std::string_view key, Reader read);  // false if the key is absent
  [[nodiscard]] std::optional<std::string> get(std::string_view key);
  bool put(std::string_view key, std::string_view value);  // true if the key is new
  bool erase(std::string_view key);                        // false if the key is absent

  // As a list. `rank` may be size().
  void insert(uint64_t rank, std::string_view value);

  // As either.
  void at(uint64_t rank, Reader read);
  // The ranks from `first` to `first + count - 1`, starting at either end; leaves are fetched in
  // batches. False if the visitor stopped it.
  bool visit(uint64_t first, uint64_t count, Direction direction, Visitor visitor);
  void set_value(uint64_t rank, std::string_view value);
  // O(log size) whatever the count; the memory is freed in the background.
  void erase(uint64_t first, uint64_t count);
  void clear() { erase(0, size()); }

  // Hints that fetch the paths to many items together. They help only where is_remote().
  [[nodiscard]] bool is_remote() const;
  void prefetch(std::span<const std::string> keys);
  void prefetch(std::span<const uint64_t> ranks);

 private:
  friend class Collection;
  friend class Forest;
  class Walk;

  void require_ranks(uint64_t first, uint64_t count) const;
  void begin_edit(bool grows);
  void replace_value(Path& path, std::string_view value);
  void insert_item(Path& path, std::string_view key, std::string_view value);

  Forest* forest_ = nullptr;
  TreeRef root_;
  uint32_t readers_ = 0;  // visitors at work, under which the drafts must stay
  bool edited_ = false;
  bool grew_ = false;
};

}  // namespace fusee
