#pragma once

#include <chrono>
#include <functional>
#include <mutex>
#include <string>

#include "bench/experiment.h"
#include "bench/zipf.h"
#include "fuseecore/client/client.h"

namespace fusee::bench {

// What the clients of an experiment share. They may be on different threads.
class Stage {
 public:
  explicit Stage(const Experiment& experiment);

  [[nodiscard]] const Experiment& experiment() const { return experiment_; }
  [[nodiscard]] const Zipf& zipf() const { return zipf_; }

  // Suspends until every client but the guests has come for the given workload, and returns when
  // its measured time starts. Throws once a client has failed.
  Micros arrive(Scheduler& scheduler, size_t workload);
  // The same for a guest, whom nobody waits for.
  Micros await_start(Scheduler& scheduler, size_t workload);

  void report(size_t position, const Tally& tally);
  // Calls `client`, and keeps the first of all clients' failures.
  void guard(const std::function<void()>& client);
  // Throws that failure.
  [[nodiscard]] Tallies results();

 private:
  Experiment experiment_;
  Zipf zipf_;
  std::mutex mutex_;
  uint32_t arrivals_ = 0;
  std::vector<Micros> starts_;
  Tallies tallies_;
  std::exception_ptr failure_;
};

// One client, and what differs between real and simulated ones.
struct Actor {
  Scheduler& scheduler;
  Client& client;
  CountingFabric& fabric;
  uint64_t id = 0;                                // unique in the cluster's life
  std::function<std::chrono::nanoseconds()> now;  // the scheduler's clock, or a finer one
  std::function<void()> before_operation;
};

// Plays one client's part. Throws if an operation fails or gives a wrong answer.
void play(Stage& stage, const Actor& actor);
// A guest's part, which lasts until the given time.
void play_guest(Stage& stage, const Actor& actor, Micros start, Micros until);

}  // namespace fusee::bench
