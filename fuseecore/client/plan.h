#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "fuseecore/pool/pool_map.h"

namespace fusee {

// The master changes a pool by leading every client through these phases, in this order. It takes
// the next step only when every live client and node has acknowledged the last. It may leave out
// `recover` and `sync`, and after a new failure it starts again from `pause`.
enum class Phase : uint8_t {
  // Requests run. A client acknowledges once the attempts that began before this step have ended
  // and, if it is the worker, the bulk of every copy is done.
  running,
  // The map has lost the dead nodes. Clients stop posting verbs; nodes fence the dead gateways.
  pause,
  // Each client finishes or takes back its own open rounds.
  mend,
  // The worker recovers the dead seats, which are free afterwards.
  recover,
  // Each client copies what it has written to the copied regions since their copies began.
  sync,
  // The map has gained the finished copies, and may have lost replicas that they replace. Copies
  // are first named here, and stay the same until the next `adopt` unless they are cancelled.
  adopt,
};

// A region on its way to a frame that is all zeros.
struct RegionCopy {
  uint32_t region = 0;
  RegionReplica target;

  bool operator==(const RegionCopy&) const = default;
};

// One step, as the master tells it to one client.
struct Plan {
  uint64_t step = 0;  // grows with every step
  Phase phase = Phase::running;
  // Regions may be added at the end, in `adopt`. A region with no replica is lost.
  PoolMap map;
  std::vector<RegionCopy> copies;
  std::vector<Seat> dead_seats;
  bool worker = false;  // this client recovers and copies for the cluster
};

// How a client answers its master. Neither call may suspend.
struct PlanListener {
  std::function<void(uint64_t step)> acknowledge;
  // The client can no longer work, as when it has lost a node that the master keeps. Its process
  // should end without leaving, so that its seat is recovered.
  std::function<void(const std::string& reason)> broken;
};

}  // namespace fusee
