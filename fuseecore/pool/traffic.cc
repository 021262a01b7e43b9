#include "fuseecore/pool/traffic.h"

#include <algorithm>

namespace fusee {

void Traffic::pause() {
  if (!running_) return;
  running_ = false;
  ++view_;
  changed_.notify_all();
}

void Traffic::resume() {
  running_ = !broken();
  changed_.notify_all();
}

void Traffic::set_lease_end(Micros time) {
  if (!lease_holds()) lease_unbroken_since_ = scheduler_.now();
  lease_end_ = time;
}

void Traffic::break_down(const std::string& reason) {
  if (broken()) return;
  breakage_ = reason;
  pause();
  changed_.notify_all();
  if (on_breakage_) on_breakage_(reason);
}

void Traffic::require_unbroken() const {
  if (breakage_) throw Unavailable(*breakage_);
}

void Traffic::wait_out_pause() {
  changed_.wait([this] { return running_ || broken(); });
  require_unbroken();
}

void Traffic::await_master(const std::function<bool()>& reacted) {
  const Micros start = scheduler_.now();
  while (!changed_.wait_for(tuning_.plan_wait / 4, [&] { return reacted() || broken(); })) {
    // A master that has only just come back gets the full time too.
    const Micros end = lease_holds() ? std::max(start, lease_unbroken_since_) + tuning_.plan_wait
                                     : start + tuning_.stall_limit;
    if (scheduler_.now() >= end) {
      break_down("this gateway cannot reach a memory node, and no master has replaced that node");
    }
  }
  require_unbroken();
}

}  // namespace fusee
