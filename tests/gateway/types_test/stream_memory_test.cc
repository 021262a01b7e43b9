#include "tests/gateway/fabric_test.h"

namespace fusee::test {
namespace {

class StreamMemoryUsage : public FabricTest<1> {};

TEST_P(StreamMemoryUsage, CountsEntriesAndPendingOnes) {
  RedisClient client = connect();
  client.pipeline(std::vector<Args>(1000, {"XADD", "s", "*", "field", std::string(100, 'x')}));
  const int64_t entries = integer_of(client.call("MEMORY USAGE s SAMPLES 0"));
  EXPECT_GT(entries, 100'000);
  EXPECT_LT(entries, 250'000);
  client.call("XGROUP CREATE s g 0");
  client.call("XREADGROUP GROUP g c STREAMS s >");
  EXPECT_GT(integer_of(client.call("MEMORY USAGE s SAMPLES 0")), entries + 50'000);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, StreamMemoryUsage, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
