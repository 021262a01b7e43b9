#include <sstream>

#include "tests/gateway/differential_fixture.h"

namespace fusee::test {
namespace {

// The names of the tests that ran.
Args run_default_benchmarks(uint16_t port) {
  const Outcome outcome =
      run({"redis-benchmark", "-h", "127.0.0.1", "-p", std::to_string(port), "-n", "200", "--csv"});
  EXPECT_EQ(outcome.exit_code, 0) << outcome.output;
  Args names;
  std::istringstream lines(outcome.output);
  for (std::string line; std::getline(lines, line);) {
    EXPECT_TRUE(line.starts_with('"')) << "an error or a warning: " << line;
    names.push_back(line.substr(0, line.find(',')));
  }
  return names;
}

class RedisBenchmark : public DifferentialFixture<> {};

TEST_P(RedisBenchmark, RunsItsDefaultSetWithoutComplaint) {
  const Args names = run_default_benchmarks(cluster().port());
  EXPECT_GT(names.size(), 20U);
  EXPECT_EQ(names, run_default_benchmarks(oracle_.port()));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, RedisBenchmark, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
