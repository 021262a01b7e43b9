// What others hear of changes to sorted sets: keyspace events and wake-ups.

#include "tests/gateway/differential_fixture.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr std::string_view kAnnouncedChanges = R"(
zadd z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h 9 i; zadd z 1 a; zadd z nx 2 a; zadd no xx 1 a; zadd z x a
zadd z incr 0 a; zadd z incr 0.5 a; zincrby y 1 a; zrem y none; zrem y a; zscore no a
zrangestore d z 0 1; zrangestore d z 0 2; zrangestore d no 0 1; zrangestore d no 0 1
zunionstore u 2 z no; zinterstore u 2 z u; zdiffstore u 1 z; zdiffstore u 2 z z; zpopmin z 0
zpopmin z; zpopmax z 2; zmpop 2 no z min; bzpopmax no z 0; bzmpop 0 1 z min; zremrangebyrank z 7 8
zremrangebyrank z 0 0; zremrangebyscore z 5 5; zremrangebylex z - +; zadd z 1 a; zpopmin z
geoadd g 1 1 a 1 2 b; geoadd g 1 1 a; georadius g 1 1 1 km store d; georadius g 9 9 1 km store d
georadiusbymember g a 1 km storedist d; geosearchstore d g frommember a byradius 1 km
geosearchstore d no frommember a byradius 1 km; sort g alpha get w* store l; sort no store l)";

Args events_of_changes(RedisClient writer, RedisClient listener) {
  EXPECT_EQ(writer.call("CONFIG SET notify-keyspace-events EAmn"), kOk);
  listener.call("PSUBSCRIBE *");
  for (const Args& request : requests_of(kAnnouncedChanges)) writer.call_with(request);
  writer.call("PUBLISH the end");
  Args events;
  while (events.empty() || events.back() != "the end") {
    const Args message = elements_of(listener.receive());
    events.push_back(text_of(message.at(2)) + " " + text_of(message.at(3)));
  }
  EXPECT_EQ(writer.call("CONFIG SET notify-keyspace-events ''"), kOk);
  return events;
}

class SortedSetEvents : public DifferentialFixture<2> {};

TEST_P(SortedSetEvents, AreThoseOfRedis) {
  const Args expected = events_of_changes(RedisClient(oracle_.port()), RedisClient(oracle_.port()));
  EXPECT_GT(expected.size(), 40U);
  EXPECT_EQ(events_of_changes(connect(0), connect(1)), expected);
}

TEST_P(SortedSetEvents, WakeAWaiterOnAnotherGateway) {
  struct Case {
    std::string_view wait;
    std::string_view changes;
    Args reply;
  };
  RedisClient waiter = connect(0);
  RedisClient watcher = connect(0);
  RedisClient writer = connect(1);
  for (const Case& one : {
           Case{"BZPOPMIN a b 0", "ZADD b 1 x 2 y", {"b", "x", "1"}},
           Case{"BZPOPMAX c d 0", "SET c other-type; ZINCRBY d 5 x", {"d", "x", "5"}},
           Case{"BZPOPMAX e 0", "ZUNIONSTORE e 1 b", {"e", "y", "2"}},
       }) {
    waiter.send(encode(args_of(one.wait)));
    ASSERT_TRUE(wait_until([&] { return watcher.info("blocked_clients") == "1"; }));
    for (const Args& change : requests_of(one.changes)) writer.call_with(change);
    EXPECT_EQ(waiter.receive(), encode(one.reply)) << one.wait;
  }
  waiter.send(encode(args_of("BZMPOP 0 1 f MAX COUNT 2")));
  ASSERT_TRUE(wait_until([&] { return watcher.info("blocked_clients") == "1"; }));
  writer.call("ZADD f 1 x 2 y 3 z");
  EXPECT_EQ(waiter.receive(), "*2\r\n$1\r\nf\r\n*2\r\n" + encode({"z", "3"}) + encode({"y", "2"}));
  EXPECT_EQ(writer.call("ZRANGE f 0 -1"), encode({"x"}));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SortedSetEvents, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
