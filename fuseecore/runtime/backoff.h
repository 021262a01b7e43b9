#pragma once

#include <algorithm>
#include <string>

#include "fuseecore/errors.h"
#include "fuseecore/runtime/scheduler.h"

namespace fusee {

// Paces a wait for another client. That client is usually microseconds from done, so the first
// pauses only yield.
class Backoff {
 public:
  Backoff(Scheduler& scheduler, Micros limit, const char* awaited)
      : scheduler_(scheduler), limit_(limit), awaited_(awaited) {}

  // Both throw Unavailable once the limit has passed since the first call.
  void check() {
    const Micros now = scheduler_.now();
    if (end_ == Micros{}) end_ = now + limit_;
    if (now > end_) throw Unavailable(std::string("timed out waiting for ") + awaited_);
  }
  void pause() {
    check();
    if (++pauses_ <= kYields) return scheduler_.yield();
    const uint64_t longest_us = std::min<uint64_t>((pauses_ - kYields) * 50, 4000);
    scheduler_.sleep(Micros(1 + scheduler_.random() % longest_us));
  }

 private:
  static constexpr uint64_t kYields = 24;

  Scheduler& scheduler_;
  Micros limit_;
  const char* awaited_;
  Micros end_{};
  uint64_t pauses_ = 0;
};

}  // namespace fusee
