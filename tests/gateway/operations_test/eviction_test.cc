#include "tests/gateway/comparison.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int64_t kCacheLimit = 2 << 20;

// Sets keys from `first` up to `end`, and returns how many were taken before the first refusal.
int fill_cache(RedisClient& client, int first, int end, size_t bytes, const Args& options = {}) {
  constexpr int kAtOnce = 50;
  for (int start = first; start < end; start += kAtOnce) {
    std::vector<Args> requests;
    for (int number = start; number < std::min(end, start + kAtOnce); ++number) {
      Args& request =
          requests.emplace_back(Args{"SET", std::to_string(number), std::string(bytes, 'v')});
      request.insert(request.end(), options.begin(), options.end());
    }
    const auto replies = client.pipeline(requests);
    const auto refused =
        std::ranges::find_if(replies, [](const auto& reply) { return reply != kOk; });
    if (refused == replies.end()) continue;
    EXPECT_TRUE(refused->starts_with("-OOM")) << *refused;
    return start - first + static_cast<int>(refused - replies.begin());
  }
  return end - first;
}

// Those whose numbers are no multiple of `spared`.
void delete_numbered(RedisClient& client, int end, int spared = INT32_MAX) {
  for (int start = 1; start < end; start += 50) {
    std::vector<Args> requests;
    for (int number = start; number < start + 50; ++number) {
      if (number % spared != 0) requests.push_back({"DEL", std::to_string(number)});
    }
    for (const std::string& reply : client.pipeline(requests))
      ASSERT_EQ(reply.front(), ':') << reply;
  }
}

class Caching : public FabricTest<2> {
 protected:
  void TearDown() override {
    connect().call("CONFIG SET maxmemory 0 maxmemory-policy noeviction notify-keyspace-events ''");
  }
  static void limit_memory(const std::string& policy) {
    ASSERT_EQ(connect().call("CONFIG SET maxmemory " + std::to_string(kCacheLimit) +
                             " maxmemory-policy " + policy),
              kOk);
  }
  static int64_t used_memory() { return std::stoll(connect().info("used_memory")); }
};

TEST_P(Caching, EachPolicyKeepsTwoGatewaysNearTheLimit) {
  RedisClient first = connect(0);
  RedisClient second = connect(1);
  for (const std::string policy : {"allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru",
                                   "volatile-lfu", "volatile-random", "volatile-ttl"}) {
    SCOPED_TRACE(policy);
    first.call("FLUSHALL");
    limit_memory(policy);
    ASSERT_EQ(fill_cache(first, 0, 100, 2000), 100);
    EXPECT_EQ(fill_cache(first, 100, 1200, 2000, {"EX", "1000"}), 1100);
    EXPECT_EQ(fill_cache(second, 1200, 2300, 2000, {"EX", "1000"}), 1100);
    EXPECT_TRUE(wait_until([] { return used_memory() < kCacheLimit * 11 / 10; }));
    EXPECT_GT(integer_of(first.call("DBSIZE")), 300);
    if (policy.starts_with("volatile")) {
      EXPECT_EQ(first.call("EXISTS 0 17 50 99"), ":4\r\n");
    }
  }
  EXPECT_GT(std::stoll(second.info("evicted_keys")), 1000);
}

TEST_P(Caching, WithoutEvictionWritesAreRefusedAndTheRestGoesOn) {
  RedisClient client = connect(0);
  RedisClient other = connect(1);
  limit_memory("noeviction");
  const int taken = fill_cache(client, 0, 5000, 2000);
  EXPECT_GT(taken, 500);
  EXPECT_LT(taken, 1200);
  const auto replies =
      client.pipeline(requests_of("STRLEN 1; MULTI; SET a 1; EXEC; MULTI; DEL 0; EXEC"));
  EXPECT_EQ(replies[0], ":2000\r\n");
  EXPECT_TRUE(replies[2].starts_with("-OOM"));
  EXPECT_TRUE(replies[3].starts_with("-EXECABORT"));
  EXPECT_EQ(replies[6], "*1\r\n:1\r\n");
  delete_numbered(other, 300);
  EXPECT_TRUE(wait_until([&] { return client.call("SET a 1") == kOk; }));
}

TEST_P(Caching, LoweringTheLimitEvictsAndAnnouncesIt) {
  RedisClient client = connect(0);
  RedisClient subscriber = connect(1);
  client.call("CONFIG SET notify-keyspace-events Ee");
  subscriber.call("SUBSCRIBE __keyevent@0__:evicted");
  ASSERT_EQ(fill_cache(client, 0, 1500, 2000), 1500);
  limit_memory("allkeys-lru");
  const std::string key = text_of(elements_of(subscriber.receive()).at(2));
  EXPECT_EQ(client.call("EXISTS " + key), ":0\r\n");
  EXPECT_TRUE(wait_until([] { return used_memory() <= kCacheLimit; }));
}

TEST_P(Caching, ObjectTellsIdleTimeOrFrequency) {
  RedisClient client = connect();
  limit_memory("allkeys-lru");
  client.call("SET k v");
  const std::string payload = text_of(client.call("DUMP k"));
  client.call_with({"RESTORE", "old", "0", payload, "IDLETIME", "1000"});
  client.pipeline(requests_of("TTL old; TYPE old; EXISTS old"));
  EXPECT_GE(integer_of(client.call("OBJECT IDLETIME old")), 1000);
  client.call("GET old");
  EXPECT_TRUE(wait_until([&] { return integer_of(client.call("OBJECT IDLETIME old")) < 100; }));
  limit_memory("allkeys-lfu");
  client.call_with({"RESTORE", "often", "0", payload, "FREQ", "100"});
  EXPECT_GE(integer_of(client.call("OBJECT FREQ often")), 99);
  EXPECT_TRUE(client.call("OBJECT IDLETIME often").starts_with("-ERR An LFU"));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Caching, testing::ValuesIn(fabrics()), fabric_label);

TEST(SmallPool, MemoryFreedThroughOneGatewayServesAnotherSizeOnTheOther) {
  const LocalCluster cluster({.gateways = 2, .memory = "128mb"});
  RedisClient first(cluster.port(0));
  RedisClient second(cluster.port(1));
  const int small = fill_cache(first, 0, 200'000, 1024);
  ASSERT_GT(small, 80'000);
  delete_numbered(second, small + 50);
  EXPECT_GT(fill_cache(second, 0, 10'000, 20 << 10), small / 24);
}

TEST(SmallPool, SparseBlocksAreCompacted) {
  const LocalCluster cluster({.gateways = 2, .memory = "64mb"});
  RedisClient first(cluster.port(0));
  RedisClient second(cluster.port(1));
  ASSERT_EQ(fill_cache(first, 0, 20'000, 1024), 20'000);
  const int64_t full_bytes = std::stoll(first.info("pool_blocks"));
  delete_numbered(second, 20'000, 5);
  EXPECT_TRUE(wait_until([&] { return std::stoll(first.info("pool_blocks")) < full_bytes / 2; }));
  EXPECT_EQ(second.pipeline(requests_of("DBSIZE; STRLEN 5000")), (Args{":4000\r\n", ":1024\r\n"}));
}

TEST(SmallPool, APolicyKeepsItFromFillingEvenWithoutMaxmemory) {
  const LocalCluster cluster({.memory = "32mb"});
  RedisClient client(cluster.port());
  client.call("CONFIG SET maxmemory-policy allkeys-lru");
  EXPECT_EQ(fill_cache(client, 0, 30'000, 1024), 30'000);
  EXPECT_EQ(fill_cache(client, 30'000, 32'000, 20 << 10), 2000);
  EXPECT_GT(integer_of(client.call("DBSIZE")), 400);
}

}  // namespace
}  // namespace fusee::test
