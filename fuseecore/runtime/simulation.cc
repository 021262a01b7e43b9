#include "fuseecore/runtime/simulation.h"

#include <algorithm>
#include <stdexcept>

#include "fuseecore/runtime/finally.h"

namespace fusee {

void Simulation::run(const std::function<void()>& main, Micros limit) {
  const Micros end = now_ + limit;
  bool done = false;
  run_finally([&] { done = drive(main, [&] { return now_ < end && advance(); }); },
              [this] {
                events_.clear();
                cancel_fibers();
              });
  if (!done) throw std::logic_error("the simulation is stuck");
}

// A turn of the fibers takes a microsecond, so that one that only yields cannot stop time.
bool Simulation::advance() {
  std::optional<Micros> next = has_ready() ? now_ + Micros(1) : next_deadline();
  if (!events_.empty()) next = std::min(next.value_or(Micros::max()), events_.begin()->first);
  if (!next) return false;
  now_ = std::max(now_, *next);
  while (!events_.empty() && events_.begin()->first <= now_) {
    events_.extract(events_.begin()).mapped()();
  }
  return true;
}

int64_t Simulation::unix_ms() const {
  constexpr int64_t kStartMs = 1'700'000'000'000;
  return kStartMs + std::chrono::duration_cast<std::chrono::milliseconds>(now_).count();
}

}  // namespace fusee
