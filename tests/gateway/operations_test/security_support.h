#pragma once

#include <gtest/gtest.h>

#include <fstream>
#include <sstream>

#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"

namespace fusee::test {

inline constexpr std::string_view kNoAuthReply = "-NOAUTH Authentication required.\r\n";

inline testing::AssertionResult has_text(std::string_view whole, std::string_view part) {
  if (whole.find(part) != std::string_view::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no '" << part << "' in: " << whole;
}

inline std::string text_in_file(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

// A small cluster that `fusee up` starts with a configuration file.
inline ClusterOptions configured_by(const std::string& file, int gateways = 1) {
  return {.gateways = gateways, .memnodes = 1, .replicas = 1, .extra_flags = {"--config", file}};
}

inline RedisClient logged_in(uint16_t port, const std::string& credentials) {
  RedisClient client(port);
  EXPECT_EQ(client.call("AUTH " + credentials), kOk);
  return client;
}

}  // namespace fusee::test
