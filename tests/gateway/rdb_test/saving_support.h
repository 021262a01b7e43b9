#pragma once

#include <fmt/core.h>
#include <sys/resource.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {

inline std::string contents_of_file(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path).rdbuf();
  return bytes.str();
}

inline testing::AssertionResult says(const std::string& text, std::string_view words) {
  if (text.find(words) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "'" << words << "' is not in: " << text;
}

// Stores `count` values that do not compress.
inline void fill_with_noise(RedisClient& client, int count, size_t bytes) {
  std::string value(bytes, '\0');
  uint64_t state = 1;
  for (char& byte : value)
    byte = static_cast<char>((state = state * 6364136223846793005 + 1) >> 56);
  std::vector<Args> requests(count);
  for (int i = 0; i < count; ++i) requests[i] = {"SET", fmt::format("noise:{}", i), value};
  for (const std::string& reply : client.pipeline(requests)) ASSERT_EQ(reply, kOk);
}

}  // namespace fusee::test
