#include "fuseecore/client/follower.h"

#include "fuseecore/recovery/recovery.h"
#include "fuseecore/recovery/region_copy.h"

namespace fusee {

Follower::Follower(Core& core, Housekeeper& housekeeper)
    : core_(core),
      housekeeper_(housekeeper),
      traffic_(core.pool.traffic()),
      batch_(core.pool, Batch::Privileged{}),
      fiber_(core.pool.scheduler()) {}

void Follower::start(PlanListener listener) {
  listener_ = std::move(listener);
  traffic_.on_breakage(listener_.broken);
  traffic_.pause();
  fiber_.spawn([this] { run(); });
}

void Follower::stop() {
  stopping_ = true;
  traffic_.changed().notify_all();
  fiber_.join();
}

void Follower::follow(Plan plan) {
  if (latest_step_ && plan.step <= *latest_step_) return;
  latest_step_ = plan.step;
  if (plan.phase != Phase::running) traffic_.pause();
  next_ = std::move(plan);
  traffic_.changed().notify_all();
}

void Follower::run() {
  while (true) {
    traffic_.changed().wait([this] { return interrupted(); });
    if (stopping_ || traffic_.broken()) return;
    const Plan plan = *std::exchange(next_, std::nullopt);
    try {
      try {
        if (carry_out(plan)) listener_.acknowledge(plan.step);
      } catch (const Unavailable&) {
        // Another node has failed, so the master will start again.
        batch_.clear();
        traffic_.await_master([this] { return interrupted(); });
      }
    } catch (const std::exception& error) {
      traffic_.break_down(error.what());
    }
  }
}

bool Follower::carry_out(const Plan& plan) {
  if (!traffic_.running()) {
    traffic_.changed().wait([this] { return traffic_.quiet() || interrupted(); });
    if (interrupted()) return false;
    install(plan);
  }
  switch (plan.phase) {
    case Phase::running:
      return resume(plan);
    case Phase::mend:
      mend();
      break;
    case Phase::recover:
      if (plan.worker) recover_seats(batch_, plan.dead_seats);
      break;
    case Phase::sync:
      copy_dirty_pages(batch_);
      break;
    case Phase::pause:
    case Phase::adopt:
      break;
  }
  return true;
}

void Follower::install(const Plan& plan) {
  Pool& pool = core_.pool;
  const std::vector<uint32_t> changed = pool.install(plan.map, plan.copies);
  core_.slabs.grow(pool.regions());
  if (changed.empty()) return;
  new_primaries_.insert(new_primaries_.end(), changed.begin(), changed.end());
  for (const uint32_t region : changed) {
    if (pool.region(region).replicas == 0) core_.slabs.seal(region);
  }
  core_.log.abandon_lost_lists();
}

void Follower::mend() {
  // A verb that failed on a node that stays could still land there. Its link is broken for good,
  // so this fails too, and the client never acknowledges.
  uint64_t ignored = 0;
  for (const NodeId node : core_.pool.nodes())
    batch_.call(node, BlockCall::used_bytes, 0, &ignored);
  batch_.run();

  if (housekeeper_.started() && !core_.pool.is_lost(core_.pool.layout().barrier())) {
    core_.counter.publish_all(batch_, core_.pool.seat());
  }
  Ballot::mend_all(batch_);
}

bool Follower::resume(const Plan& plan) {
  // Hints rely on retired bits, which only the primaries of their time were given.
  if (!new_primaries_.empty()) core_.cache.clear();
  housekeeper_.note_new_map(std::exchange(new_primaries_, {}));
  core_.gate.begin_era();
  traffic_.resume();

  if (plan.worker && !copy_bulk(batch_, [this] { return interrupted(); })) return false;
  // Earlier attempts may be reading objects in place, in memory that the next step takes away.
  while (!core_.gate.earlier_eras_drained()) {
    if (traffic_.changed().wait_for(core_.pool.tuning().busy_tick,
                                    [this] { return interrupted(); })) {
      return false;
    }
  }
  return true;
}

}  // namespace fusee
