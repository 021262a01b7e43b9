#include <algorithm>

#include "gateway/config/process_settings.h"
#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr std::string_view kOom = "-OOM command not allowed when used memory > 'maxmemory'.\r\n";
constexpr size_t kMegabyte = size_t{1} << 20;

class Limits : public FabricTest<1> {
 protected:
  // The gateway is the test's own, but its limits are the cluster's.
  void TearDown() override {
    EXPECT_EQ(gateway_.process.stop(), 0) << gateway_.process.output();
    EXPECT_EQ(connect().call("CONFIG SET maxclients 10000 timeout 0 client-query-buffer-limit 1gb "
                             "client-output-buffer-limit 'normal 2gb 0 0'"),
              kOk);
  }

  ExtraGateway gateway_{cluster()};
  RedisClient client_{gateway_.port};
};

TEST_P(Limits, MaxClients) {
  ASSERT_EQ(client_.call("CONFIG SET maxclients 1"), kOk);
  EXPECT_EQ(RedisClient(gateway_.port).receive_until_closed(),
            "-ERR max number of clients reached\r\n");
  EXPECT_EQ(client_.info("rejected_connections"), "1");
}

TEST_P(Limits, IdleClientsTimeOut) {
  ASSERT_EQ(client_.call("CONFIG SET timeout 1"), kOk);
  EXPECT_EQ(client_.receive_until_closed(), "");
}

TEST_P(Limits, AHugePipelineMayBeSentBeforeAnythingIsRead) {
  const std::string value(10'000, 'v');
  std::vector<Args> requests;
  requests.reserve(8000);
  for (int i = 0; i < 8000; ++i) {
    requests.push_back({"GETSET", "k", value + std::to_string(i)});
  }
  const auto replies = client_.pipeline(requests);
  for (size_t i = 1; i < replies.size(); ++i) {
    ASSERT_TRUE(text_of(replies[i]) == requests[i - 1][2]) << i;
  }
}

TEST_P(Limits, RepliesAreMadeOnlyAsFastAsTheyAreRead) {
  ASSERT_EQ(client_.call("CONFIG SET client-output-buffer-limit 'normal 40mb 0 0'"), kOk);
  ASSERT_EQ(client_.call_with({"SET", "k", std::string(kMegabyte, 'v')}), kOk);
  for (const std::string& reply : client_.pipeline(std::vector<Args>(100, {"GET", "k"}))) {
    ASSERT_EQ(text_of(reply).size(), kMegabyte);
  }
}

TEST_P(Limits, AnOversizedReplyClosesItsConnectionAndWritesNothing) {
  ASSERT_EQ(client_.call("CONFIG SET client-output-buffer-limit 'normal 1mb 0 0'"), kOk);
  ASSERT_EQ(client_.call("SETRANGE k 2000000 x"), ":2000001\r\n");
  RedisClient greedy(gateway_.port);
  greedy.send("GETDEL k\r\n");
  EXPECT_EQ(greedy.receive_until_closed(), "");
  EXPECT_EQ(client_.call("EXISTS k"), ":1\r\n");

  RedisClient pipelining(gateway_.port);
  pipelining.send("APPEND k y\r\nGETDEL k\r\n");
  pipelining.receive_until_closed();
  EXPECT_EQ(client_.call("STRLEN k"), ":2000002\r\n") << "the write before it stands";
}

TEST_P(Limits, AnOversizedRequestClosesItsConnection) {
  ASSERT_EQ(client_.call("CONFIG SET client-query-buffer-limit 1mb"), kOk);
  RedisClient greedy(gateway_.port);
  greedy.send(encode({"SET", "k", std::string(2 * kMegabyte, 'v')}));
  EXPECT_EQ(greedy.receive_until_closed(), "");
  EXPECT_EQ(client_.call("EXISTS k"), ":0\r\n");
}

TEST_P(Limits, IdleConnectionsHoldLittleMemory) {
  if (programs_are_sanitized()) GTEST_SKIP() << "a sanitizer's own memory hides the figure";
  const uint64_t count = std::min<uint64_t>(make_room_for_clients() - 1, 2000);
  ASSERT_EQ(client_.call("SET k 1"), kOk);
  const uint64_t before = std::stoull(client_.info("used_memory_rss"));
  std::vector<RedisClient> idle;
  while (idle.size() < count) ASSERT_EQ(idle.emplace_back(gateway_.port).call("SET k 1"), kOk);
  EXPECT_LT(std::stoull(client_.info("used_memory_rss")), before + count * 32 * 1024);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Limits, testing::ValuesIn(fabrics()), fabric_label);

class FullPool : public testing::TestWithParam<std::string> {
 protected:
  static std::string key(int number) { return "key" + std::to_string(number); }

  // Returns how many keys went in, from key(0) on.
  int fill() {
    for (int count = 0;; ++count) {
      const std::string reply = client_.call_with({"SET", key(count), value_});
      if (reply == kOk) continue;
      EXPECT_EQ(reply, kOom);
      return count;
    }
  }
  bool takes_writes_again() {
    return wait_until([&] { return client_.call_with({"SET", "new", value_}) == kOk; });
  }

  LocalCluster cluster_{{.fabric = GetParam(), .memory = "16mb"}};
  RedisClient client_{cluster_.port()};
  std::string value_ = std::string(3000, 'v');
};

TEST_P(FullPool, RefusesOnlyWhatNeedsRoom) {
  const int count = fill();
  ASSERT_GT(count, 1000);
  const auto replies =
      client_.pipeline({{"STRLEN", key(0)},
                        {"MSET", key(0), "x", "big", std::string(8 * kMegabyte, 'v')},
                        {"DEL", key(1)},
                        {"DEL", key(2), key(3), key(4)},
                        {"EXPIRE", key(5), "1000"},
                        {"STRLEN", key(0)}});
  EXPECT_EQ(replies,
            (Args{":3000\r\n", std::string(kOom), ":1\r\n", ":3\r\n", ":1\r\n", ":3000\r\n"}));
  EXPECT_EQ(integer_of(client_.call("DBSIZE")), count - 4);

  for (int i = 5; i < count; ++i) ASSERT_EQ(client_.call_with({"DEL", key(i)}), ":1\r\n");
  EXPECT_TRUE(takes_writes_again());
  EXPECT_EQ(text_of(client_.call_with({"GET", key(0)})), value_);
}

TEST_P(FullPool, FlushAllGivesTheRoomBack) {
  const int count = fill();
  ASSERT_EQ(client_.call("FLUSHALL"), kOk);
  EXPECT_TRUE(takes_writes_again());
  EXPECT_TRUE(wait_until([&] { return fill() > count * 9 / 10; }));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, FullPool, testing::ValuesIn(fabrics()), fabric_label);

TEST(LongestString, IsStoredAndReadBack) {
  constexpr size_t kBytes = 512 * kMegabyte;
  LocalCluster cluster({.memnodes = 1, .replicas = 1, .memory = "1gb"});
  RedisClient client(cluster.port());
  const auto piece = [](size_t offset) {
    return std::string(kMegabyte, static_cast<char>(offset / kMegabyte % 251));
  };
  client.send("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$" + std::to_string(kBytes) + "\r\n");
  for (size_t offset = 0; offset < kBytes; offset += kMegabyte) client.send(piece(offset));
  client.send("\r\n");
  ASSERT_EQ(client.receive(), kOk);
  EXPECT_EQ(client.call("APPEND k x"),
            "-ERR string exceeds maximum allowed size (proto-max-bulk-len)\r\n");

  client.send("GET k\r\n");
  ASSERT_EQ(client.receive_bytes(12), "$536870912\r\n");
  for (size_t offset = 0; offset < kBytes; offset += kMegabyte) {
    ASSERT_TRUE(client.receive_bytes(kMegabyte) == piece(offset)) << offset;
  }
  ASSERT_EQ(client.receive_bytes(2), "\r\n");
  const std::string description = client.call("CLIENT INFO");
  EXPECT_LT(std::stoull(description.substr(description.find("tot-mem=") + 8)), kMegabyte);
}

}  // namespace
}  // namespace fusee::test
