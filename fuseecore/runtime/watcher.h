#pragma once

#include <optional>

#include "fuseecore/runtime/event_loop.h"

struct uv_poll_s;

namespace fusee {

// Lets one fiber wait until a descriptor is readable, and one until it is writable.
//
// Changing what the loop watches costs system calls, so a direction stays armed after a wait. It
// is disarmed only when it fires a second time without anyone having drained it.
class Watcher {
 public:
  // Makes the descriptor non-blocking; it must outlive the watcher. Throws std::system_error.
  Watcher(EventLoop& loop, int descriptor);
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher();

  // Returns when a chosen direction is not known to be drained, or after interrupt(). False if
  // `deadline`, a time of the loop's clock, came first.
  bool wait(bool readable, bool writable, std::optional<Micros> deadline = {});
  // Ends one wait: the present one, or else the next.
  void nudge();
  // Ends present and future waits.
  void interrupt();
  [[nodiscard]] bool interrupted() const { return interrupted_; }

  void mark_drained() { input_.ready = false; }
  void mark_full() { output_.ready = false; }
  // True if reading is pointless now and the loop will notice when that changes.
  [[nodiscard]] bool known_drained() const;

 private:
  struct Direction {
    bool ready = true;
    Fiber* waiter = nullptr;
  };

  void arm(int events);
  void on_events(int status, int events);

  EventLoop& loop_;
  uv_poll_s* handle_;
  Direction input_;
  Direction output_;
  Fiber* sleeper_ = nullptr;  // the latest to wait, even if for neither direction
  int armed_ = 0;
  bool nudged_ = false;
  bool interrupted_ = false;
};

// One wait on a descriptor that has no Watcher. False if the deadline came first.
inline bool wait_readable(EventLoop& loop, int descriptor, std::optional<Micros> deadline = {}) {
  Watcher watcher(loop, descriptor);
  watcher.mark_drained();
  return watcher.wait(true, false, deadline);
}

}  // namespace fusee
