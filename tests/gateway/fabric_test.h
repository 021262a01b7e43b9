#pragma once

#include <gtest/gtest.h>

#include <map>
#include <string>
#include <vector>

#include "tests/gateway/redis_client.h"
#include "tests/support/fabrics.h"
#include "tests/support/local_cluster.h"

namespace fusee::test {

inline constexpr std::string_view kOk = "+OK\r\n";
inline constexpr std::string_view kPong = "+PONG\r\n";
inline constexpr std::string_view kNil = "$-1\r\n";

inline std::string fabric_label(const testing::TestParamInfo<std::string>& info) {
  return info.param;
}

// Runs once per fabric. A suite's cases share a cluster, which each finds empty.
template <int Gateways>
class FabricTest : public testing::TestWithParam<std::string> {
 public:
  static void TearDownTestSuite() { clusters().clear(); }

 protected:
  void SetUp() override { ASSERT_EQ(connect().call("FLUSHALL"), kOk); }

  static LocalCluster& cluster() {
    const ClusterOptions options{.gateways = Gateways, .fabric = GetParam()};
    return clusters().try_emplace(GetParam(), options).first->second;
  }
  static RedisClient connect(int gateway = 0) { return RedisClient(cluster().port(gateway)); }

 private:
  static std::map<std::string, LocalCluster>& clusters() {
    static std::map<std::string, LocalCluster> running;
    return running;
  }
};

}  // namespace fusee::test
