#pragma once

#include "tests/gateway/comparison.h"
#include "tests/gateway/fabric_test.h"
#include "tests/gateway/oracle.h"

namespace fusee::test {

// Compares a gateway with Redis.
template <int Gateways = 1>
class DifferentialFixture : public FabricTest<Gateways> {
 protected:
  // Both start empty.
  testing::AssertionResult compare(const std::vector<Args>& requests, int protocol, size_t depth,
                                   const Tolerance& tolerance = {}) {
    RedisClient ours = this->connect();
    RedisClient redis(oracle_.port());
    const auto started =
        answer_alike(ours, redis, {{"FLUSHALL"}, {"HELLO", std::to_string(protocol)}}, 1);
    return started ? answer_alike(ours, redis, requests, depth, tolerance) : started;
  }

  // In RESP2 one request at a time, and in RESP3 as a pipeline.
  void expect_alike(std::string_view transcript, const Tolerance& tolerance = {}) {
    EXPECT_TRUE(compare(requests_of(transcript), 2, 1, tolerance)) << "RESP2";
    EXPECT_TRUE(compare(requests_of(transcript), 3, 1000, tolerance)) << "RESP3";
  }

  Oracle oracle_;
};

}  // namespace fusee::test
