#pragma once

#include <sys/eventfd.h>

#include <optional>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/watcher.h"

namespace fusee {

// Lets any thread wake one fiber. A ring that nobody waits for is kept for the next wait.
class Doorbell {
 public:
  Doorbell() : counter_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
    if (!counter_) throw_system_error("cannot create an eventfd");
  }

  void ring() { eventfd_write(counter_.get(), 1); }

  // False if the deadline came first.
  bool wait(EventLoop& loop, std::optional<Micros> deadline = {}) {
    wait_readable(loop, counter_.get(), deadline);
    eventfd_t rings = 0;
    return eventfd_read(counter_.get(), &rings) == 0;
  }

 private:
  Descriptor counter_;
};

}  // namespace fusee
