#pragma once

#include <gtest/gtest.h>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Sends the requests to both servers, `depth` at a time, and compares the raw replies. Only
// what must differ may: the order of keys and members, the clock's reading and a connection's id.
testing::AssertionResult answer_alike(RedisClient& ours, RedisClient& redis,
                                      const std::vector<Args>& requests, size_t depth);

}  // namespace fusee::test
