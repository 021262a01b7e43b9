// What a comparison with Redis 7.0 cannot show: later options, random picks, limits on memory and
// several gateways at once.

#include <array>
#include <future>
#include <map>

#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"

namespace fusee::test {
namespace {

// Each member's score is the number in its name.
Args zadd_numbered(const std::string& key, const std::string& prefix, int count) {
  Args request{"ZADD", key};
  for (int i = 0; i < count; ++i) {
    request.push_back(std::to_string(i));
    request.push_back(prefix + std::to_string(i));
  }
  return request;
}

// Counts each member of a flat list, after checking its score.
void tally_numbered(std::string_view reply, const std::string& prefix,
                    std::map<std::string, int>& times) {
  const Args pairs = elements_of(reply);
  for (size_t i = 0; i < pairs.size(); i += 2) {
    EXPECT_EQ(text_of(pairs[i]), prefix + text_of(pairs.at(i + 1)));
    ++times[text_of(pairs[i])];
  }
}

class SortedSetsInACluster : public FabricTest<2> {};

TEST_P(SortedSetsInACluster, RanksComeWithScoresIfAsked) {
  RedisClient client = connect();
  client.call("ZADD z 1.5 a 2 b 3 c");
  EXPECT_EQ(client.call("ZRANK z a WITHSCORE"), "*2\r\n:0\r\n$3\r\n1.5\r\n");
  EXPECT_EQ(client.call("ZRANK z none WITHSCORE"), "*-1\r\n");
  EXPECT_EQ(client.call("ZRANK z a WITHSCORES"), "-ERR syntax error\r\n");
  EXPECT_TRUE(client.call("ZRANK z a WITHSCORE x").starts_with("-ERR wrong number"));
  client.call("HELLO 3");
  EXPECT_EQ(client.call("ZREVRANK z a withscore"), "*2\r\n:2\r\n,1.5\r\n");
  EXPECT_EQ(client.call("ZREVRANK none a WITHSCORE"), "_\r\n");
}

TEST_P(SortedSetsInACluster, RandomPicksReachEveryMemberAndRepeatOnlyIfAsked) {
  RedisClient client = connect();
  for (const int size : {20, 200}) {
    client.call_with(zadd_numbered("z", "m", size));
    std::map<std::string, int> times;
    tally_numbered(client.call("ZRANDMEMBER z 19 WITHSCORES"), "m", times);
    EXPECT_EQ(times.size(), 19U);
    tally_numbered(client.call("ZRANDMEMBER z -6000 WITHSCORES"), "m", times);
    EXPECT_EQ(std::ssize(times), size);
    EXPECT_EQ(client.call("ZRANDMEMBER z -4000000000"), "-ERR value is out of range\r\n");
  }
}

TEST_P(SortedSetsInACluster, AScanResumesOnAnyGatewayWhileTheSetChanges) {
  constexpr int kLasting = 1500;
  std::array clients{connect(0), connect(1)};
  clients[0].call_with(zadd_numbered("z", "lasting", kLasting));
  std::map<std::string, int> times;
  std::string cursor = "0";
  int step = 0;
  do {
    RedisClient& client = clients[++step % 2];
    const Args reply = elements_of(client.call_with({"ZSCAN", "z", cursor, "MATCH", "l*"}));
    cursor = text_of(reply[0]);
    tally_numbered(reply[1], "lasting", times);
    const std::string passing = "passing" + std::to_string(step) + "-";
    client.pipeline({{"ZADD", "z", "-1", passing + "a", "-2", passing + "b", "-3", passing + "c"},
                     {"ZPOPMIN", "z", "2"}});
  } while (cursor != "0");
  EXPECT_GE(step, kLasting / 10);
  EXPECT_EQ(std::ssize(times), kLasting);
  for (const auto& [member, count] : times) EXPECT_EQ(count, 1) << member;
}

// Each store reads the key that it replaces, so one that was not atomic would lose an increment.
TEST_P(SortedSetsInACluster, StoresFromBothGatewaysAreAtomic) {
  constexpr int kRounds = 20;
  RedisClient client = connect();
  client.call_with(zadd_numbered("total", "m", 200));
  client.call("ZADD ones 1 m0 1 m199");
  client.call("RPUSH l 0");
  const auto work = [](RedisClient own) {
    for (int round = 0; round < kRounds; ++round) {
      for (const char* store :
           {"ZUNIONSTORE total 2 total ones", "ZRANGESTORE total total 0 -1",
            "ZINTERSTORE total 2 total total AGGREGATE MAX", "ZDIFFSTORE total 2 total none"}) {
        EXPECT_EQ(own.call(store), ":200\r\n");
      }
      const Args scores = elements_of(own.call("ZMSCORE total m0 m199"));
      EXPECT_EQ(std::stoi(text_of(scores.at(1))) - std::stoi(text_of(scores.at(0))), 199);
      own.call("RPUSH l 1");
      own.call("SORT l STORE l");
    }
  };
  auto other = std::async(std::launch::async, work, connect(1));
  work(connect(0));
  other.get();
  EXPECT_EQ(text_of(client.call("ZSCORE total m0")), std::to_string(2 * kRounds));
  EXPECT_EQ(integer_of(client.call("LLEN l")), 1 + 2 * kRounds);
}

TEST_P(SortedSetsInACluster, SortSeesTheKeysOfItsPatternsAtOneMoment) {
  RedisClient client = connect();
  client.call("RPUSH l a b c");
  client.call("MSET va 0 vb 0 vc 0");
  auto writer = std::async(std::launch::async, [own = connect(1)]() mutable {
    for (int round = 0; round < 300; ++round) {
      const std::string value = std::to_string(round);
      own.call_with({"MSET", "va", value, "vb", value, "vc", value});
    }
  });
  for (int round = 0; round < 300; ++round) {
    const Args values = elements_of(client.call("SORT l BY nosort GET v*"));
    EXPECT_EQ(values, Args(3, values.at(0)));
  }
  writer.get();
}

TEST_P(SortedSetsInACluster, ACommandThatWouldGatherTooMuchChangesNothing) {
  const ExtraGateway gateway(cluster());
  RedisClient client(gateway.port);
  ASSERT_EQ(client.call("CONFIG SET proto-max-bulk-len 1mb"), kOk);
  client.call_with(zadd_numbered("z", std::string(2000, 'm'), 600));
  client.call("SET d kept");
  for (const char* request :
       {"SORT z ALPHA STORE d", "SORT z BY nosort GET w* STORE d", "ZINTER 1 z",
        "ZUNIONSTORE d 2 z z", "GEOSEARCHSTORE d z FROMLONLAT -180 -85 BYRADIUS 100 km"}) {
    EXPECT_TRUE(client.call(request).starts_with("-ERR Insufficient memory")) << request;
  }
  EXPECT_EQ(text_of(client.call("GET d")), "kept");
  EXPECT_EQ(client.call("SORT z ALPHA LIMIT 5 10 STORE d"), ":10\r\n");
  EXPECT_EQ(client.call("GEOSEARCHSTORE d z FROMLONLAT -180 -85 BYRADIUS 100 km COUNT 9"),
            ":9\r\n");
  EXPECT_EQ(client.call("ZINTERSTORE d 2 z z"), ":600\r\n");
}

TEST_P(SortedSetsInACluster, MemoryUsageCountsBothTrees) {
  RedisClient client = connect();
  client.call("ZADD small 1 a");
  EXPECT_EQ(client.call("MEMORY USAGE small"), ":64\r\n");
  client.call_with(zadd_numbered("large", std::string(100, 'm'), 1000));
  EXPECT_GT(integer_of(client.call("MEMORY USAGE large")), 200'000);
  EXPECT_LT(integer_of(client.call("MEMORY USAGE large SAMPLES 0")), 400'000);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SortedSetsInACluster, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
