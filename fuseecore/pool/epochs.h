#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "fuseecore/pool/pool.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {

// What a seat tells the others: one word of the epoch table.
struct EpochWord {
  // Periods ended. A period ends when every attempt that began before it did has ended, and the
  // next begins only after this count is published.
  uint64_t passed : 44 = 0;
  uint64_t hungry_class : 7 = 0;  // one more than a size class that it has run out of
  uint64_t barrier : 10 = 0;      // the low bits of the barrier that it has paused for
  uint64_t paused : 1 = 0;
  uint64_t waiting : 1 = 0;  // it needs the others to pass periods
  uint64_t present : 1 = 0;

  bool operator==(const EpochWord&) const = default;
};
static_assert(sizeof(EpochWord) == 8);

using EpochTable = std::vector<EpochWord>;

// Whether every seat present in `earlier` has left, or ended `periods` more, by `later`.
inline bool all_passed(const EpochTable& earlier, const EpochTable& later, uint64_t periods) {
  for (size_t seat = 0; seat < earlier.size(); ++seat) {
    if (earlier[seat].present && later[seat].present &&
        later[seat].passed < earlier[seat].passed + periods) {
      return false;
    }
  }
  return true;
}

// Counts this client's attempts by the period in which they began, and holds new ones back
// during a barrier.
class Gate {
 public:
  explicit Gate(Pool& pool) : pool_(pool), opened_(pool.scheduler()) {}

  // While a Pin lives, no address that its holder reads from the index is reused.
  class Pin {
   public:
    explicit Pin(Gate& gate) : count_(gate.enter()) {}
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;
    ~Pin() { --count_; }

   private:
    uint32_t& count_;
  };

  [[nodiscard]] bool earlier_period_drained() const { return pins_[period_ ^ 1] == 0; }
  // Needs earlier_period_drained().
  void begin_period() { period_ ^= 1; }

  [[nodiscard]] bool drained() const { return pins_[0] + pins_[1] == 0; }
  [[nodiscard]] bool is_open() const { return open_; }
  void close() { open_ = false; }
  void open() {
    open_ = true;
    opened_.notify_all();
  }

 private:
  uint32_t& enter() {
    if (!open_ && !opened_.wait_for(2 * pool_.tuning().stall_limit, [this] { return open_; })) {
      throw Unavailable("timed out waiting for a cluster-wide pause to end");
    }
    return ++pins_[period_];
  }

  Pool& pool_;
  Condition opened_;
  std::array<uint32_t, 2> pins_{};
  uint32_t period_ = 0;
  bool open_ = false;
};

}  // namespace fusee
