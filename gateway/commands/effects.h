#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/runtime/scheduler.h"
#include "fuseecore/txn/transaction.h"

namespace fusee {

// The classes of notify-keyspace-events.
namespace event_class {
inline constexpr uint32_t kGeneric = 1U << 0, kString = 1U << 1, kList = 1U << 2, kSet = 1U << 3,
                          kHash = 1U << 4, kZset = 1U << 5, kExpired = 1U << 6, kEvicted = 1U << 7,
                          kStream = 1U << 8, kKeyMiss = 1U << 9, kNew = 1U << 10;
// A change that Redis announces to no subscriber. It still invalidates caches and wakes waiters.
inline constexpr uint32_t kSilent = 0;
}  // namespace event_class

// What a transaction does outside the pool. It is dropped when an attempt starts again, and
// released after the commit.
struct Effects {
  struct KeyEvent {
    uint32_t kind = 0;
    std::string_view event;  // a literal
    uint32_t db = 0;
    std::string key;
  };
  struct Wait {
    std::vector<std::string> keys;
    ValueType type{};
    Micros timeout{};  // zero is for ever
  };

  bool wanted = false;  // whether anyone listens to changes of keys
  std::vector<KeyEvent> key_events;
  bool databases_flushed = false;
  bool databases_swapped = false;
  std::optional<Wait> wait;

  void note_change(uint32_t kind, std::string_view event, Key key) {
    if (wanted) key_events.push_back({kind, event, key.db, std::string(key.name)});
  }
  // After a find on the client's behalf.
  void note_read(Key /*key*/, bool /*found*/) {}
  void clear() {
    key_events.clear();
    databases_flushed = databases_swapped = false;
    wait.reset();
  }
};

}  // namespace fusee
