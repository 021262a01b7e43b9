#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/runtime/scheduler.h"
#include "fuseecore/txn/transaction.h"
#include "gateway/config/keyspace_events.h"
#include "gateway/state/messaging_state.h"

namespace fusee {

// What a transaction does outside the pool. It is dropped when an attempt starts again, and
// released after the commit.
struct Effects {
  static constexpr size_t kMostEvents = size_t{4} << 20;

  struct KeyEvent {
    uint32_t kind = 0;
    std::string_view event;  // a literal
    uint32_t db = 0;
    std::string key;

    [[nodiscard]] bool is_change() const;
    // The type that it pops from, if it is a pop that a client can block for.
    [[nodiscard]] std::optional<ValueType> takes_from() const;
  };
  struct Publication {
    ChannelKind kind{};
    std::string channel;
    std::string message;
    size_t events_before = 0;
  };
  struct Wait {
    std::vector<std::string> keys;
    ValueType type{};
    Micros timeout{};  // zero is for ever
  };

  // These three are set before the first attempt.
  size_t event_room = 0;
  uint32_t noted_reads = 0;       // kKeyMiss and kTrackedRead
  std::optional<uint64_t> began;  // on the Tracker's clock, if the reads are to be remembered

  std::vector<KeyEvent> key_events;
  std::vector<Publication> publications;
  size_t published_bytes = 0;
  bool unrecorded = false;  // there were more events than room
  bool databases_flushed = false;
  bool databases_swapped = false;
  bool reply_follows_pushes = false;  // what the client is sent meanwhile goes ahead of the reply
  std::optional<Wait> wait;

  void note_change(uint32_t kind, std::string_view event, Key key) {
    if (event_room == 0) {
      unrecorded = true;
    } else {
      record(kind, event, key);
    }
  }
  // After a find on the client's behalf.
  void note_read(Key key, bool found) {
    if (noted_reads != 0) [[unlikely]]
      record_read(key, found);
  }
  // False if the transaction has published too much.
  [[nodiscard]] bool note_publication(ChannelKind kind, std::string_view channel,
                                      std::string_view message);

  void clear() {
    if (!key_events.empty() || !publications.empty()) [[unlikely]]
      drop_records();
    unrecorded = databases_flushed = databases_swapped = reply_follows_pushes = false;
    wait.reset();
  }

 private:
  void record(uint32_t kind, std::string_view event, Key key);
  void record_read(Key key, bool found);
  void drop_records();
};

}  // namespace fusee
