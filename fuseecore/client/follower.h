#pragma once

#include <optional>

#include "fuseecore/client/housekeeper.h"
#include "fuseecore/client/plan.h"

namespace fusee {

// Carries out the master's plans for one client, one step at a time, and acknowledges them.
class Follower {
 public:
  Follower(Core& core, Housekeeper& housekeeper);

  // Pauses the client until a plan lets it run.
  void start(PlanListener listener);
  void stop();
  void follow(Plan plan);

 private:
  void run();
  // False if a later plan has overtaken it.
  bool carry_out(const Plan& plan);
  void install(const Plan& plan);
  void mend();
  bool resume(const Plan& plan);
  [[nodiscard]] bool interrupted() const { return next_ || stopping_ || traffic_.broken(); }

  Core& core_;
  Housekeeper& housekeeper_;
  Traffic& traffic_;
  Batch batch_;
  PlanListener listener_;
  std::optional<Plan> next_;
  std::optional<uint64_t> latest_step_;
  std::vector<uint32_t> new_primaries_;
  bool stopping_ = false;
  FiberGroup fiber_;
};

}  // namespace fusee
