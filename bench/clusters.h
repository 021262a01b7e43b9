#pragma once

#include "bench/experiment.h"

namespace fusee::bench {

// As on the paper's compute nodes.
inline constexpr uint32_t kClientsPerHost = 8;

// Each client is a thread that joins the running cluster.
[[nodiscard]] Tallies run_on_cluster(const Experiment& experiment);

// Makes a pool in virtual time, under the default SimCosts, and loads it first.
[[nodiscard]] Tallies run_simulated(const Experiment& experiment);

}  // namespace fusee::bench
