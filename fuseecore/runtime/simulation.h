#pragma once

#include <cstdint>
#include <functional>
#include <map>

#include "fuseecore/runtime/scheduler.h"

namespace fusee {

// A scheduler in virtual time. With the same seed, everything that runs on it happens the same way.
class Simulation final : public Scheduler {
 public:
  explicit Simulation(uint64_t seed) : Scheduler(seed) {}
  ~Simulation() override { cancel_fibers(); }

  // Runs `main` as a fiber until it returns, and rethrows what it throws. Throws std::logic_error
  // if it can never return, or has not by `limit`. Fibers that are left are unwound.
  void run(const std::function<void()>& main, Micros limit = std::chrono::hours(1));

  // Calls `action` outside any fiber. Actions with the same time keep their order.
  void at(Micros time, std::function<void()> action) { events_.emplace(time, std::move(action)); }

  // Uniform in [0, bound).
  uint64_t below(uint64_t bound) { return random() % bound; }
  bool one_in(uint64_t odds) { return below(odds) == 0; }

  [[nodiscard]] Micros now() const override { return now_; }
  [[nodiscard]] int64_t unix_ms() const override;

 private:
  bool advance();

  Micros now_{1};
  std::multimap<Micros, std::function<void()>> events_;
};

}  // namespace fusee
