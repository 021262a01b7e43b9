#pragma once

#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "gateway/rdb/input.h"
#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Makes keys of every type in each of Redis 7.0's forms. With `large`, some take megabytes.
void fill_with_rdb_samples(RedisClient& client, bool large);

// Whether the two selected databases have the same keys, with the same values and deadlines.
testing::AssertionResult hold_the_same(RedisClient& ours, RedisClient& redis);

// Has Redis save its data, and reads the file.
std::string saved_rdb_file(RedisClient& redis);

// Gives at most `step` bytes at a time. `bytes` must outlive it.
RdbSource rdb_source_of(std::string_view bytes, size_t step = 1 << 20);

// A DUMP payload of the given tag and value.
std::string sealed_payload(std::string_view body, char version = 10);

// Takes pairs of hex digits, and text between single quotes.
std::string bytes_spelled(std::string_view spelling);

}  // namespace fusee::test
