#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "fuseecore/pool/batch.h"

namespace fusee {

// What a seat tells the others: one word of the epoch table.
struct EpochWord {
  // Periods ended. A period ends when every attempt that began before it did has ended, and the
  // next begins only after this count is published.
  uint64_t passed : 42 = 0;
  uint64_t announces : 1 = 0;     // it tells someone of the keys that it finds expired
  uint64_t frozen : 1 = 0;        // it is reading the pool as it was at a barrier
  uint64_t hungry_class : 7 = 0;  // one more than a size class that it has run out of
  uint64_t barrier : 10 = 0;      // the low bits of the barrier that it has paused for
  uint64_t paused : 1 = 0;
  uint64_t waiting : 1 = 0;  // it needs the others to pass periods
  uint64_t present : 1 = 0;

  bool operator==(const EpochWord&) const = default;
};
static_assert(sizeof(EpochWord) == 8);

using EpochTable = std::vector<EpochWord>;

inline EpochTable read_epoch_table(Batch& batch) {
  EpochTable table(batch.pool().geometry().seats);
  batch.read(batch.pool().layout().epoch_word(Seat{}), table.data(),
             table.size() * sizeof(EpochWord));
  batch.run();
  return table;
}

inline bool is_frozen(const EpochTable& table) {
  return std::ranges::any_of(table, [](EpochWord word) { return word.frozen != 0; });
}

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
// during a barrier or a pause.
class Gate {
 public:
  explicit Gate(Pool& pool) : pool_(pool) {}

  // While a Pin lives, no address that its holder reads from the index is reused.
  class Pin {
   public:
    enum class Waits : uint8_t {
      always,
      not_for_barrier,  // for the barrier's holder
      never,            // for a fiber that holds a pin already
    };

    explicit Pin(Gate& gate, Waits waits = Waits::always)
        : gate_(gate), period_(gate.enter(waits)), era_(gate.era_) {}
    Pin(const Pin&) = delete;
    Pin& operator=(const Pin&) = delete;
    ~Pin() {
      --gate_.pins_[period_];
      if (era_ != gate_.era_) --gate_.pins_of_earlier_eras_;
    }

   private:
    Gate& gate_;
    uint32_t period_;
    uint32_t era_;
  };

  [[nodiscard]] bool earlier_period_drained() const { return pins_[period_ ^ 1] == 0; }
  // Needs earlier_period_drained().
  void begin_period() { period_ ^= 1; }

  // A second way to wait for the attempts that are running now, which periods do not disturb.
  void begin_era() {
    ++era_;
    pins_of_earlier_eras_ = pins_[0] + pins_[1];
  }
  [[nodiscard]] uint32_t era() const { return era_; }
  [[nodiscard]] bool earlier_eras_drained() const { return pins_of_earlier_eras_ == 0; }

  [[nodiscard]] bool drained() const { return pins_[0] + pins_[1] == 0; }
  [[nodiscard]] bool is_open() const { return open_; }
  void close() { open_ = false; }
  void open() {
    open_ = true;
    pool_.traffic().changed().notify_all();
  }

 private:
  [[nodiscard]] bool passable(Pin::Waits waits) const {
    return waits == Pin::Waits::never ||
           ((open_ || waits == Pin::Waits::not_for_barrier) && pool_.traffic().running());
  }

  uint32_t enter(Pin::Waits waits) {
    if (!passable(waits)) wait_until_passable(waits);
    ++pins_[period_];
    return period_;
  }

  [[gnu::cold]] void wait_until_passable(Pin::Waits waits) {
    Traffic& traffic = pool_.traffic();
    traffic.changed().wait_for(2 * pool_.tuning().stall_limit, [&] {
      return passable(waits) || traffic.broken() || pool_.is_lost(pool_.layout().barrier());
    });
    traffic.require_unbroken();
    if (pool_.is_lost(pool_.layout().barrier())) throw DataLost();
    if (!passable(waits)) throw Unavailable("timed out waiting for a cluster-wide pause to end");
  }

  Pool& pool_;
  std::array<uint32_t, 2> pins_{};
  uint32_t period_ = 0;
  uint32_t era_ = 0;
  uint32_t pins_of_earlier_eras_ = 0;
  bool open_ = false;
};

}  // namespace fusee
