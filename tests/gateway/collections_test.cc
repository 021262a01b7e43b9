// What a comparison with Redis cannot show: random picks, cursors and several gateways at once.

#include <algorithm>
#include <future>
#include <map>
#include <set>

#include "tests/gateway/fabric_test.h"

namespace fusee::test {
namespace {

Args texts_of(std::string_view reply) {
  Args texts = elements_of(reply);
  for (std::string& text : texts) text = text_of(text);
  return texts;
}

std::set<std::string> distinct(const Args& texts) {
  return {texts.begin(), texts.end()};
}

Args numbered(std::string_view prefix, int count) {
  Args names;
  for (int i = 0; i < count; ++i) names.push_back(std::string(prefix) + std::to_string(i));
  return names;
}

Args joined(Args head, const Args& tail) {
  head.insert(head.end(), tail.begin(), tail.end());
  return head;
}

class Collections : public FabricTest<2> {};

TEST_P(Collections, SmallOnesKeepTheOrderThatRedisShows) {
  RedisClient client = connect();
  client.call("HSET h z 1 a 2 m 3 b 4 a 5");
  client.call("HDEL h m");
  EXPECT_EQ(texts_of(client.call("HGETALL h")), args_of("z 1 a 5 b 4"));
  client.call("SADD s 10 -3 9 0 -20 9223372036854775807 -4");
  client.call("SADD t 5 -100");
  EXPECT_EQ(texts_of(client.call("SMEMBERS s")), args_of("-20 -4 -3 0 9 10 9223372036854775807"));
  EXPECT_EQ(texts_of(client.call("SUNION s t")),
            args_of("-100 -20 -4 -3 0 5 9 10 9223372036854775807"));
}

TEST_P(Collections, RandomPicksReachEveryMemberAndRepeatOnlyIfAsked) {
  RedisClient client = connect();
  for (const int size : {20, 600}) {
    const Args members = numbered("m", size);
    client.call_with(joined({"SADD", "s"}, members));
    const Args repeated = texts_of(client.call("SRANDMEMBER s -20000"));
    EXPECT_EQ(repeated.size(), 20'000U);
    EXPECT_EQ(distinct(repeated), distinct(members));
    EXPECT_EQ(distinct(texts_of(client.call("SRANDMEMBER s 19"))).size(), 19U);
    EXPECT_TRUE(client.call("SRANDMEMBER s -9223372036854775807").starts_with("-ERR value is out"));

    Args popped{text_of(client.call("SPOP s"))};
    while (client.call("EXISTS s") == ":1\r\n") {
      popped = joined(popped, texts_of(client.call("SPOP s 7")));
    }
    EXPECT_EQ(popped.size(), members.size());
    EXPECT_EQ(distinct(popped), distinct(members));

    for (const std::string& name : members) client.call_with({"HSET", "h", name, "of " + name});
    const Args pairs = texts_of(client.call("HRANDFIELD h 15 WITHVALUES"));
    ASSERT_EQ(distinct(pairs).size(), 30U);
    for (size_t i = 0; i < pairs.size(); i += 2) EXPECT_EQ(pairs[i + 1], "of " + pairs[i]);
  }
}

TEST_P(Collections, AScanResumesOnAnyGatewayWhileTheSetChanges) {
  std::array clients{connect(0), connect(1)};
  const Args lasting = numbered("lasting", 3000);
  clients[0].call_with(joined({"SADD", "s"}, lasting));
  Args seen;
  std::string cursor = "0";
  int step = 0;
  do {
    RedisClient& client = clients[++step % 2];
    const auto reply = elements_of(client.call_with({"SSCAN", "s", cursor, "MATCH", "l*"}));
    cursor = text_of(reply[0]);
    ASSERT_LT(std::stoull(cursor), uint64_t{1} << 53);
    seen = joined(std::move(seen), texts_of(reply[1]));
    client.call_with(joined({step % 3 == 0 ? "SREM" : "SADD", "s"},
                            numbered("passing" + std::to_string(step / 2), 8)));
  } while (cursor != "0");
  EXPECT_GE(step, 300);
  EXPECT_EQ(seen.size(), lasting.size());
  EXPECT_EQ(distinct(seen), distinct(lasting));
}

TEST_P(Collections, MovesAndIncrementsFromBothGatewaysLoseNothing) {
  constexpr int kWorkers = 4;
  constexpr int kRounds = 200;
  RedisClient client = connect();
  const Args elements = numbered("element", 1000);
  client.call_with(joined({"RPUSH", "l0"}, elements));
  client.call_with(joined({"SADD", "s0"}, elements));
  std::vector<std::future<void>> workers;
  workers.reserve(kWorkers);
  for (int worker = 0; worker < kWorkers; ++worker) {
    workers.push_back(
        std::async(std::launch::async, [&, worker, own = connect(worker % 2)]() mutable {
          const std::string from = std::to_string(worker / 2);
          const std::string to = std::to_string(1 - worker / 2);
          for (int round = 0; round < kRounds; ++round) {
            own.pipeline({{"LMOVE", "l" + from, "l" + to, "LEFT", "RIGHT"},
                          {"SMOVE", "s" + from, "s" + to, elements[round]},
                          {"HINCRBY", "h", "n", "1"}});
            EXPECT_EQ(own.call("SINTERCARD 2 s0 s1"), ":0\r\n");
          }
        }));
  }
  for (auto& worker : workers) worker.get();
  const Args listed =
      joined(texts_of(client.call("LRANGE l0 0 -1")), texts_of(client.call("LRANGE l1 0 -1")));
  EXPECT_EQ(listed.size(), elements.size());
  EXPECT_EQ(distinct(listed), distinct(elements));
  EXPECT_EQ(distinct(texts_of(client.call("SUNION s0 s1"))), distinct(elements));
  EXPECT_EQ(text_of(client.call("HGET h n")), std::to_string(kWorkers * kRounds));
}

TEST_P(Collections, MemoryUsageFollowsTheContents) {
  RedisClient client = connect();
  client.call("HSET small f v");
  EXPECT_EQ(client.call("MEMORY USAGE small"), ":64\r\n");
  client.call_with(joined({"RPUSH", "large"}, Args(5000, std::string(100, 'x'))));
  for (const char* request : {"MEMORY USAGE large", "MEMORY USAGE large SAMPLES 0"}) {
    EXPECT_GT(integer_of(client.call(request)), 500'000);
    EXPECT_LT(integer_of(client.call(request)), 1'000'000);
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Collections, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
