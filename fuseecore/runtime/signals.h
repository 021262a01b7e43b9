#pragma once

#include <array>

#include "fuseecore/runtime/event_loop.h"
#include "fuseecore/runtime/sync.h"

struct uv_signal_s;

namespace fusee {

// While it exists, SIGINT and SIGTERM ask the process to stop instead of ending it.
class StopSignal {
 public:
  explicit StopSignal(EventLoop& loop);
  StopSignal(const StopSignal&) = delete;
  StopSignal& operator=(const StopSignal&) = delete;
  ~StopSignal();

  // Suspends until a signal or trigger(); returns at once after either.
  void wait();
  // The same with a limit; false if the time ran out.
  bool wait_for(Micros limit);
  void trigger();
  [[nodiscard]] bool triggered() const { return triggered_; }

 private:
  std::array<uv_signal_s*, 2> handles_{};
  Condition changed_;
  bool triggered_ = false;
};

}  // namespace fusee
