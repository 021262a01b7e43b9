#include <gtest/gtest.h>

#include <array>

#include "bench/counting_fabric.h"
#include "bench/zipf.h"
#include "tests/core/sim_cluster.h"

namespace fusee::test {
namespace {

TEST(ZipfRanks, FollowTheirWeights) {
  constexpr uint32_t kRanks = 100;
  constexpr uint64_t kDraws = 100'000;
  const bench::Zipf zipf(kRanks, 0.99);
  std::vector<double> drawn(kRanks);
  for (uint64_t i = 0; i < kDraws; ++i) ++drawn.at(zipf.rank(UINT64_MAX / kDraws * i));
  double total = 0;
  for (uint32_t rank = 1; rank <= kRanks; ++rank) total += 1 / std::pow(rank, 0.99);
  for (uint32_t rank = 0; rank < kRanks; ++rank) {
    EXPECT_NEAR(drawn[rank], kDraws / std::pow(rank + 1, 0.99) / total, 1.5) << rank;
  }
  EXPECT_EQ(zipf.rank(UINT64_MAX), kRanks - 1);
  EXPECT_EQ(bench::Zipf(1, 0.99).rank(UINT64_MAX), 0);
}

class CostModel : public testing::Test {
 protected:
  // A byte takes a nanosecond, and what a test does not set is free.
  SimCosts costs{.latency = Micros(5),
                 .link_gbps = 8,
                 .header_bytes = 0,
                 .verb = {},
                 .atomic = {},
                 .call = {},
                 .operation = {}};

  // The microseconds until clients that start together have all ended.
  int64_t time_of(size_t clients, size_t hosts,
                  const std::function<void(SimFabric&, size_t)>& body) {
    std::vector<SimHost> machines(hosts);
    Micros longest{};
    simulation.run([&] {
      in_parallel(simulation, clients, [&](size_t number) {
        SimFabric fabric(simulation, nodes_, {});
        fabric.set_costs(costs, machines[number % hosts]);
        const Micros start = simulation.now();
        body(fabric, number);
        longest = std::max(longest, simulation.now() - start);
      });
    });
    return longest.count();
  }

  // Each client posts the verb once, to the first `nodes` nodes in turn.
  int64_t time_of(Verb verb, size_t clients, size_t hosts, size_t nodes) {
    return time_of(clients, hosts, [&](SimFabric& fabric, size_t number) {
      std::vector<uint64_t> buffer(verb.length / 8);
      Verb own = verb;
      own.node = static_cast<NodeId>(number % nodes);
      own.local = buffer.data();
      EXPECT_EQ(fabric.execute({&own, 1}), FabricStatus::ok);
    });
  }

  Simulation simulation{1};

 private:
  std::array<SimMemory, 2> memories_{SimMemory(1 << 16), SimMemory(1 << 16)};
  std::vector<SimNode> nodes_{{memories_[0].mapping(), std::plus<uint64_t>()},
                              {memories_[1].mapping(), std::plus<uint64_t>()}};
};

TEST_F(CostModel, BytesQueueAtBothEnds) {
  for (const VerbOp op : {VerbOp::read, VerbOp::write}) {
    const Verb verb{.op = op, .length = 10'000};
    EXPECT_EQ(time_of(verb, 1, 1, 1), 10 + 2 * 10);
    EXPECT_EQ(time_of(verb, 8, 8, 1), 10 + 9 * 10);
    EXPECT_EQ(time_of(verb, 8, 8, 2), 10 + 5 * 10);
    EXPECT_EQ(time_of(verb, 8, 1, 2), 10 + 9 * 10);
  }
}

TEST_F(CostModel, VerbsAtomicsAndCallsQueueAtTheirRates) {
  costs.verb = SimNanos(100);
  costs.atomic = SimNanos(500);
  costs.call = Micros(2);
  EXPECT_EQ(time_of({.op = VerbOp::read, .length = 8}, 100, 100, 1), 10 + 10 + 1);
  EXPECT_EQ(time_of({.op = VerbOp::cas, .length = 8}, 100, 100, 1), 10 + 50 + 1);
  EXPECT_EQ(time_of({.op = VerbOp::call, .length = 8}, 100, 100, 1), 10 + 200 + 1);
}

TEST_F(CostModel, AClientsOperationsShareItsCore) {
  costs.operation = Micros(3);
  const auto four_at_once = [&](SimFabric& fabric, size_t /*number*/) {
    in_parallel(simulation, 4, [&](size_t /*fiber*/) { fabric.charge_operation(); });
  };
  // Starting the fibers takes a turn, and so does joining them.
  EXPECT_EQ(time_of(2, 1, four_at_once), 4 * 3 + 2);
}

TEST_F(CostModel, NothingOvertakesAWriteThatWaitsInAQueue) {
  costs.atomic = Micros(100);
  uint64_t earlier = 0;
  uint64_t seen = 0;
  const std::array<Verb, 3> verbs{{{.op = VerbOp::faa, .length = 8, .offset = 8, .local = &earlier},
                                   {.op = VerbOp::write, .length = 8, .operand = 7},
                                   {.op = VerbOp::read, .length = 8, .local = &seen}}};
  time_of(1, 1, [&](SimFabric& fabric, size_t /*number*/) {
    in_parallel(simulation, 2, [&](size_t fiber) {
      EXPECT_EQ(fabric.execute(std::span(verbs).subspan(2 * fiber, 2 - fiber)), FabricStatus::ok);
    });
  });
  EXPECT_EQ(seen, 7);
}

TEST_F(CostModel, OnlyEnlistedFibersCountAsRequests) {
  uint64_t word = 0;
  const std::array<Verb, 2> verbs{{{.op = VerbOp::read, .length = 8, .local = &word},
                                   {.op = VerbOp::cas, .length = 8, .local = &word}}};
  bench::VerbCounts counts;
  time_of(1, 1, [&](SimFabric& fabric, size_t /*number*/) {
    bench::CountingFabric counter(simulation, fabric);
    counter.begin({}, Micros::max());
    in_parallel(simulation, 3, [&](size_t fiber) {
      if (fiber == 0) counter.enlist();
      EXPECT_EQ(counter.execute(verbs), FabricStatus::ok);
    });
    counts = counter.end();
  });
  EXPECT_EQ(counts.round_trips, 1);
  EXPECT_EQ(counts.reads, 1);
  EXPECT_EQ(counts.atomics, 1);
  EXPECT_EQ(counts.bytes, 16);
  EXPECT_EQ(counts.background, 4);
}

}  // namespace
}  // namespace fusee::test
