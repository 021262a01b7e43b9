#pragma once

#include <absl/functional/function_ref.h>

#include <stdexcept>
#include <string>

#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/signals.h"

namespace fusee {

class Interrupted : public std::runtime_error {
 public:
  Interrupted() : std::runtime_error("the process was told to stop") {}
};

// Long work calls step() often, to be heard from and to be stopped.
class Progress {
 public:
  Progress(Scheduler& scheduler, const StopSignal& stop, Micros interval)
      : scheduler_(scheduler), stop_(stop), interval_(interval), due_(scheduler.now() + interval) {}

  // Throws Interrupted.
  void step(absl::FunctionRef<std::string()> describe) {
    if (stop_.triggered()) throw Interrupted();
    if (scheduler_.now() < due_) return;
    due_ = scheduler_.now() + interval_;
    log_info(describe());
  }

 private:
  Scheduler& scheduler_;
  const StopSignal& stop_;
  Micros interval_;
  Micros due_;
};

}  // namespace fusee
