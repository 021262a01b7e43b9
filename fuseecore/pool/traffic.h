#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "fuseecore/client/tuning.h"
#include "fuseecore/errors.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {

// Whether this client may post verbs. Time is cut into views by the master's pauses: a view's
// number changes when a pause begins, and replicas change only during pauses.
class Traffic {
 public:
  Traffic(Scheduler& scheduler, const Tuning& tuning)
      : scheduler_(scheduler), tuning_(tuning), changed_(scheduler) {}

  [[nodiscard]] bool running() const { return running_; }
  [[nodiscard]] uint64_t view() const { return view_; }
  [[nodiscard]] bool is_in(uint64_t view) const { return running_ && view_ == view; }
  [[nodiscard]] bool lease_holds() const { return scheduler_.now() < lease_end_; }
  [[nodiscard]] bool broken() const { return breakage_.has_value(); }
  // Notified whenever any of the above changes.
  [[nodiscard]] Condition& changed() { return changed_; }

  void pause();
  void resume();
  void set_lease_end(Micros time);
  void on_breakage(std::function<void(const std::string&)> handler) {
    on_breakage_ = std::move(handler);
  }
  // For good: what this client has left half done can now be settled only by its recovery.
  void break_down(const std::string& reason);
  // Throws Unavailable.
  void require_unbroken() const;

  // For steps that must not be left half done. Lost data is no reason to break down: what it cuts
  // short concerns only keys that are lost themselves.
  template <typename Steps>
  void all_or_break(Steps steps) {
    try {
      steps();
    } catch (const DataLost&) {
      throw;
    } catch (const std::exception& error) {
      break_down(error.what());
      throw;
    }
  }

  // Returns the view. A request in mid-protocol cannot give up, so only breakage ends this wait.
  uint64_t await_running() {
    if (!running_) wait_out_pause();
    return view_;
  }
  // After a failed verb. Only the master may declare a node dead, so if `reacted` does not come to
  // hold in time, it is this client that is cut off, and it breaks down.
  void await_master(const std::function<bool()>& reacted);

  void begin_flight() { ++in_flight_; }
  void end_flight() {
    if (--in_flight_ == 0 && !running_) changed_.notify_all();
  }
  [[nodiscard]] bool quiet() const { return in_flight_ == 0; }

 private:
  void wait_out_pause();

  Scheduler& scheduler_;
  const Tuning& tuning_;
  Condition changed_;
  bool running_ = true;
  uint64_t view_ = 0;
  uint32_t in_flight_ = 0;
  Micros lease_end_ = Micros::max();
  Micros lease_unbroken_since_{};
  std::optional<std::string> breakage_;
  std::function<void(const std::string&)> on_breakage_;
};

}  // namespace fusee
