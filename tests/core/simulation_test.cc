// Whole clusters under hostile schedules. FUSEE_SEEDS=FIRST:COUNT chooses other seeds.

#include <gtest/gtest.h>

#include <cstdlib>
#include <map>

#include "tests/core/workload.h"

namespace fusee::test {
namespace {

using Probes = std::map<std::string, uint64_t>;

struct Seeds {
  uint64_t first = 0;
  uint64_t count = 60;
};

Seeds chosen_seeds() {
  const char* text = std::getenv("FUSEE_SEEDS");  // NOLINT(concurrency-mt-unsafe)
  if (text == nullptr) return {};
  const std::string range = text;
  return {std::stoull(range), std::stoull(range.substr(range.find(':') + 1))};
}

void add_probes(Probes& probes, const ClientStats& stats) {
  for (const auto& [name, count] : Probes{{"rule 1", stats.rule1_wins},
                                          {"rule 2", stats.rule2_wins},
                                          {"rule 3", stats.rule3_wins},
                                          {"lost round", stats.rounds_lost},
                                          {"withdrawn insert", stats.inserts_withdrawn},
                                          {"split", stats.splits},
                                          {"moved intent", stats.intents_moved},
                                          {"version refresh", stats.version_refreshes},
                                          {"locking", stats.locking_attempts},
                                          {"combining", stats.combined},
                                          {"multi-key commit", stats.multi_key_commits},
                                          {"cache hit", stats.cache_hits},
                                          {"invalid hint", stats.cache_invalid},
                                          {"cache bypass", stats.cache_bypasses},
                                          {"adoption", stats.blocks_adopted}}) {
    probes[name] += count;
  }
}

// A seat's holders, one after the other, each serving a few connections.
void serve(SimCluster& cluster, Workload& workload, uint16_t seat) {
  Simulation& simulation = cluster.simulation();
  for (int shift = 0; shift < 2; ++shift) {
    SimGateway& gateway = cluster.join(seat);
    cluster.in_parallel(1 + simulation.below(3), [&](size_t /*connection*/) {
      for (uint64_t left = 5 + simulation.below(15); left > 0; --left) {
        workload.run_one(gateway.client);
      }
    });
    if (shift == 1 || simulation.one_in(2)) return;
    SimCluster::leave(gateway);
  }
}

void check_final_state(SimCluster& cluster, Workload& workload) {
  Client& client = cluster.join(7).client;
  const int64_t present = workload.read_everything(client);
  const KeyCounts counts = client.key_counts();
  EXPECT_EQ(counts[0].keys + counts[1].keys, present);
  EXPECT_EQ(counts[Workload::kFillerDb].keys, workload.fillers());
  for (uint32_t filler = 0; filler < workload.fillers(); ++filler) {
    const std::string name = std::to_string(filler);
    EXPECT_EQ(client.search({Workload::kFillerDb, name}), name);
  }
  cluster.stop_and_audit();
}

History run_seed(uint64_t seed, uint32_t replicas, Probes& probes) {
  SimCluster cluster(SimOptions::hostile(seed, replicas));
  Simulation& simulation = cluster.simulation();
  Workload workload(simulation, {.names = 1 + static_cast<uint32_t>(simulation.below(5)),
                                 .max_keys = 1 + static_cast<uint32_t>(simulation.below(4)),
                                 .erase_percent = static_cast<uint32_t>(simulation.below(50)),
                                 .barriers = simulation.one_in(3)});
  EXPECT_NO_THROW(cluster.run([&] {
    cluster.in_parallel(2 + simulation.below(3), [&](size_t seat) {
      serve(cluster, workload, static_cast<uint16_t>(seat));
    });
    check_final_state(cluster, workload);
  }));
  if (!testing::Test::HasFailure()) {
    EXPECT_TRUE(is_strictly_serializable(workload.history(), workload.keys()))
        << describe(workload.history());
  }
  for (const SimGateway& gateway : cluster.gateways()) add_probes(probes, gateway.client.stats());
  return workload.history();
}

class HostileSchedules : public testing::TestWithParam<uint32_t> {};

TEST_P(HostileSchedules, HistoriesAreStrictlySerializableAndNothingLeaks) {
  const uint32_t replicas = GetParam();
  const Seeds seeds = chosen_seeds();
  Probes probes;
  for (uint64_t seed = seeds.first; seed < seeds.first + seeds.count && !HasFailure(); ++seed) {
    SCOPED_TRACE("FUSEE_SEEDS=" + std::to_string(seed) + ":1");
    run_seed(seed, replicas, probes);
  }
  if (HasFailure() || seeds.count < Seeds{}.count) return;
  // A majority short of all needs three backups, and a tie needs two.
  if (replicas < 4) probes.erase("rule 2");
  if (replicas < 3) probes.erase("rule 3");
  for (const auto& [name, count] : probes) EXPECT_GT(count, 0) << "never reached: " << name;
}

INSTANTIATE_TEST_SUITE_P(Replicas, HostileSchedules, testing::Values(1, 2, 3, 4, 5),
                         testing::PrintToStringParamName());

TEST(Simulation, ASeedReplays) {
  Probes first;
  Probes second;
  EXPECT_EQ(describe(run_seed(3, 3, first)), describe(run_seed(3, 3, second)));
  EXPECT_EQ(first, second);
}

}  // namespace
}  // namespace fusee::test
