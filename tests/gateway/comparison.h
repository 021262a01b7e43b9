#pragma once

#include <gtest/gtest.h>

#include <functional>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Asked about replies that differ: true if they agree in all that they must.
using Tolerance =
    std::function<bool(const Args& request, const std::string& ours, const std::string& theirs)>;

// One request per line or semicolon.
std::vector<Args> requests_of(std::string_view text);

// Sends the requests to both servers, `depth` at a time, and compares the raw replies. Only
// what must differ may: the order of keys and members, the clock's reading and a connection's id.
testing::AssertionResult answer_alike(RedisClient& ours, RedisClient& redis,
                                      const std::vector<Args>& requests, size_t depth,
                                      const Tolerance& tolerance = {});

}  // namespace fusee::test
