#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <utility>
#include <vector>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/runtime/simulation.h"

namespace fusee {

struct SimNode {
  Mapping memory;
  std::function<uint64_t(uint64_t request, uint64_t argument)> call;
  bool alive = true;
};

// How badly a simulated fabric behaves.
struct SimWeather {
  Micros latency{2};  // each way
  Micros jitter{8};   // added to each verb, and to each piece of a torn one
  bool tears = true;
  // One in this many batches is held up on its way to a node, by up to `stall`. Zero for never.
  uint64_t stall_odds = 20;
  Micros stall{200};
};

// One client's fabric in a Simulation. It does everything that Fabric's contract allows: verbs
// overtake each other, and reads and writes land in pieces, in any order.
class SimFabric final : public Fabric {
 public:
  // `nodes`, by NodeId, must outlive it.
  SimFabric(Simulation& simulation, std::vector<SimNode>& nodes, const SimWeather& weather)
      : simulation_(simulation), nodes_(nodes), weather_(weather) {}

  [[nodiscard]] FabricStatus execute(std::span<const Verb> verbs) override;

  // Cuts this client off once `pieces` more pieces of verbs have landed. Nothing lands after that.
  void cut_off_after(uint64_t pieces) { pieces_left_ = pieces; }
  [[nodiscard]] bool is_cut_off() const { return pieces_left_ == 0; }

  // The batches that the given fiber has run since the last call.
  void count_round_trips_of(Fiber* fiber) { counted_fiber_ = fiber; }
  uint64_t take_round_trips() { return std::exchange(round_trips_, 0); }

 private:
  struct Flight;

  [[nodiscard]] bool acceptable(const Verb& verb) const;
  Micros schedule(const Verb& verb, Micros earliest, const std::shared_ptr<Flight>& flight);
  void land(const Verb& piece, Flight& flight);
  Micros jitter() { return Micros(simulation_.below(weather_.jitter.count() + 1)); }

  Simulation& simulation_;
  std::vector<SimNode>& nodes_;
  SimWeather weather_;
  std::vector<Micros> writes_end_;  // by node
  uint64_t pieces_left_ = std::numeric_limits<uint64_t>::max();
  Fiber* counted_fiber_ = nullptr;
  uint64_t round_trips_ = 0;
};

}  // namespace fusee
