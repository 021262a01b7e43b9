#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "bench/counting_fabric.h"

namespace fusee::bench {

struct Experiment {
  enum class Kind : uint8_t { load, latency, ycsb };

  Kind kind = Kind::load;
  uint32_t keys = 100'000;
  bool cache = true;

  // Latency: one client repeats each operation.
  uint32_t repeats = 10'000;

  // YCSB: the workloads run one after another, each for a lead-in and then the measured time.
  std::string workloads = "CDBA";
  uint32_t clients = 1;
  uint32_t guests = 0;  // more clients, which join for the middle third of the only workload
  uint32_t depth = 1;   // each client's requests in flight
  uint32_t warm_keys = 10'000;
  uint32_t lead_in_ms = 100;
  uint32_t measured_ms = 500;
  uint32_t slices = 1;  // of the measured time

  // A real cluster.
  std::string master;
  std::string secret_file;
  // A simulated one.
  uint32_t nodes = 0;
  uint32_t replicas = 2;
};

// What clients have done in one operation's or one workload's measured time.
struct Tally {
  std::string name;
  std::vector<float> latencies_us;
  std::vector<uint64_t> slices;  // operations that ended in each
  uint64_t conflicts = 0;
  uint64_t splits = 0;
  VerbCounts verbs;
};

using Tallies = std::vector<Tally>;

}  // namespace fusee::bench
