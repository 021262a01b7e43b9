#include "fuseecore/pool/traffic.h"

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
  const Micros last_chance = scheduler_.now() + tuning_.stall_limit;
  // A master that has only just come back gets the full time too.
  for (bool was_heard = lease_holds();
       !changed_.wait_for(tuning_.plan_wait, [&] { return reacted() || broken(); });
       was_heard = lease_holds()) {
    if ((was_heard && lease_holds()) || scheduler_.now() >= last_chance) {
      break_down("this gateway cannot reach a memory node, and no master has replaced that node");
    }
  }
  require_unbroken();
}

}  // namespace fusee
