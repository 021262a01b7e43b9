#include "fuseecore/runtime/simulation.h"

#include <algorithm>
#include <exception>
#include <stdexcept>

namespace fusee {

void Simulation::run(const std::function<void()>& main, Micros limit) {
  bool done = false;
  std::exception_ptr failure;
  spawn([&] {
    try {
      main();
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
    done = true;
  });
  const Micros end = now_ + limit;
  for (run_ready(); !done && now_ < end && advance(); run_ready()) {
  }
  events_.clear();
  cancel_fibers();
  if (failure) std::rethrow_exception(failure);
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
