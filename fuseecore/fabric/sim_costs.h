#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

namespace fusee {

using SimNanos = std::chrono::nanoseconds;

// What simulated hardware takes. The defaults are meant to resemble 56 Gb/s InfiniBand.
struct SimCosts {
  SimNanos latency{1000};      // each way
  uint32_t link_gbps = 56;     // of each NIC, each way
  uint32_t header_bytes = 32;  // on each verb, and on its answer
  SimNanos verb{40};           // of the NICs at both ends
  SimNanos atomic{400};        // of the node's unit for atomics
  SimNanos call{10'000};       // of the node's CPU
  SimNanos operation{2000};    // of the client's core

  [[nodiscard]] SimNanos transfer(uint64_t bytes) const {
    return SimNanos((bytes * 8 + link_gbps - 1) / link_gbps);
  }
};

// Something that does one piece of work at a time, first come, first served.
class SimQueue {
 public:
  // Returns when the work is done. No work means no wait.
  SimNanos pass(SimNanos arrival, SimNanos work) {
    if (work == SimNanos{}) return arrival;
    return busy_until_ = std::max(busy_until_, arrival) + work;
  }

 private:
  SimNanos busy_until_{};
};

// One machine's queues, which work side by side.
struct SimHost {
  SimQueue inbound;
  SimQueue outbound;
  SimQueue verbs;
  SimQueue atomics;
  SimQueue calls;
};

}  // namespace fusee
