// Compares the keyspace notifications of every type's commands with Redis's.

#include <algorithm>
#include <map>

#include "gateway/text/ascii.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"
#include "tests/gateway/types_test/shapes.h"

namespace fusee::test {
namespace {

// Values stay tiny here, so that keys come and go all the time.
Shapes event_shapes() {
  return {{"SET <any> 1..9 NX|XX|GET? EX,9000|KEEPTTL?",
           "DEL|UNLINK|EXISTS|TOUCH|MGET <any> <any>",
           "GETDEL|INCR|PERSIST|TYPE|TTL|STRLEN <any>",
           "EXPIRE <any> 9000|-1",
           "RENAME|RENAMENX|COPY <any> <any>",
           "OBJECT ENCODING|REFCOUNT <any>",
           "HSET|HSETNX|HINCRBY|HINCRBYFLOAT <h> <m> 1",
           "HDEL <h> <m>+",
           "SADD|SREM <s> <m>+",
           "SMOVE <s> <s> <m>",
           "SINTERSTORE|SUNIONSTORE|SDIFFSTORE <s> <s> <s>",
           "LPUSH|RPUSH|RPUSHX <l> <m> <m>?",
           "LPOP|RPOP <l> 0..3?",
           "LTRIM|LREM|LSET <l> <i> <i>",
           "LMOVE <l> <l> LEFT|RIGHT LEFT|RIGHT",
           "LMPOP 2 <l> <l> LEFT|RIGHT COUNT,2?",
           "SORT <l>|<s>|<z> LIMIT,1,2? GET,#|GET,k*? STORE,<l>?",

           "SETBIT <k> 0..40 0|1",
           "GETBIT|BITPOS <k> 1",
           "BITFIELD <k> OVERFLOW,FAIL? SET|INCRBY u2 0..60 0..5",
           "BITFIELD <k> GET u2 0",
           "BITOP AND|XOR <k> <k> <k>",
           "PFADD <p> <m>?",
           "PFCOUNT|PFMERGE <p> <p>?",

           "ZADD <z> NX|XX|GT? INCR? <i> <m>",
           "ZADD <z> <i>,<m>+",
           "ZINCRBY <z> <i> <m>",
           "ZREM <z> <m>+",
           "ZPOPMIN|ZPOPMAX <z> 0..3?",
           "ZMPOP 2 <z> <z> MIN|MAX COUNT,2?",
           "ZREMRANGEBYRANK|ZREMRANGEBYSCORE|ZCOUNT|ZRANGE <z> <i> <i>",
           "ZREMRANGEBYLEX <z> -|+ +",
           "ZUNIONSTORE|ZINTERSTORE|ZDIFFSTORE <z> 2 <z> <z>|<s>",
           "ZRANGESTORE <z> <z> <i> <i>",
           "GEOADD <g> NX|XX? 1..2 1..2 <m>",
           "GEOSEARCHSTORE <g> <g> FROMLONLAT 1 1 BYRADIUS 1|200 km",
           "GEORADIUS <g> 1..3 1 1|200 km STORE,<g>|STOREDIST,<z>?",

           "XADD <x> NOMKSTREAM? MAXLEN,0..3? 1..30 f v",
           "XADD <x> MINID,1..30? 30-* f v",
           "XTRIM <x> MAXLEN,0..3|MINID,1..30",
           "XDEL|XSETID <x> 1..30",
           "XLEN|DEL <x>",
           "XREAD STREAMS <x> <x> 0 0",
           "XGROUP CREATE <x> <group> 0 MKSTREAM?",
           "XGROUP SETID <x> <group> 0|$",
           "XGROUP DESTROY <x> <group>",
           "XGROUP CREATECONSUMER|DELCONSUMER <x> <group> <m>",
           "XREADGROUP GROUP <group> <m> COUNT 1 STREAMS <x> >|0",
           "XACK <x> <group> 1..30",
           "XCLAIM <x> <group> <m> 0 1..30 FORCE?",
           "XAUTOCLAIM <x> <group> <m> 0 0"},
          {{"<any>", "k1|k2|<k>|<h>|<s>|<l>|<z>|<p>|<x>"},
           {"<k>", "k1|k2"},
           {"<h>", "h1|h2"},
           {"<s>", "s1|s2|s3"},
           {"<l>", "l1|l2"},
           {"<p>", "p1|p2"},
           {"<z>", "z1|z2|z3"},
           {"<g>", "g1|g2"},
           {"<x>", "x1|x2"},
           {"<group>", "a|a|a|b"},
           {"<m>", "1..3"},
           {"<i>", "-2..2"}}};
}

// The notifications that each request causes, each as its channel and message.
std::vector<Args> events_of(uint16_t port, const std::string& classes,
                            const std::vector<Args>& requests) {
  constexpr size_t kDepth = 50;
  RedisClient client(port);
  RedisClient listener(port);
  EXPECT_EQ(client.call("FLUSHALL"), kOk);
  EXPECT_EQ(client.call_with({"CONFIG", "SET", "notify-keyspace-events", classes}), kOk);
  listener.call("PSUBSCRIBE *");
  std::vector<Args> events(requests.size());
  for (size_t first = 0; first < requests.size(); first += kDepth) {
    const size_t end = std::min(first + kDepth, requests.size());
    std::vector<Args> marked;
    for (size_t i = first; i < end; ++i) {
      marked.push_back(requests[i]);
      marked.push_back({"PUBLISH", "done", ""});
    }
    client.pipeline(marked);
    for (size_t i = first; i < end;) {
      const Args message = elements_of(listener.receive());
      const std::string channel = text_of(message.at(2));
      if (channel == "done") {
        ++i;
      } else {
        events[i].push_back(channel + " " + text_of(message.at(3)));
      }
    }
  }
  return events;
}

std::string abridged(Args words) {
  words.resize(std::min<size_t>(words.size(), 12));
  for (std::string& word : words) word.resize(std::min<size_t>(word.size(), 40));
  return testing::PrintToString(words);
}

class KeyspaceEventStreams : public DifferentialFixture<> {
 protected:
  // Reports the first difference of each command.
  void expect_same_events(const std::string& classes, const std::vector<Args>& requests) {
    const auto ours = events_of(cluster().port(), classes, requests);
    const auto theirs = events_of(oracle_.port(), classes, requests);
    std::map<std::string, int> differences;
    size_t compared = 0;
    for (size_t i = 0; i < requests.size(); ++i) {
      compared += theirs[i].size();
      if (ours[i] == theirs[i] || ++differences[lower_case(requests[i][0])] > 1) continue;
      ADD_FAILURE() << classes << ", request " << i << ": " << abridged(requests[i])
                    << "\n  Fusee: " << abridged(ours[i]) << "\n  Redis: " << abridged(theirs[i]);
    }
    EXPECT_GT(compared, 0U);
  }
};

TEST_P(KeyspaceEventStreams, OfEveryType) {
  expect_same_events("EA", event_shapes().draw(1, 6000));
}

TEST_P(KeyspaceEventStreams, OfMissesAndNewKeys) {
  expect_same_events("EAmn", event_shapes().draw(2, 4000));
}

TEST_P(KeyspaceEventStreams, OfEachClass) {
  for (const char kind : std::string_view("g$lshzt")) {
    expect_same_events({'K', kind}, event_shapes().draw(kind, 600));
  }
}

TEST_P(KeyspaceEventStreams, OfLargeValuesInSeveralDatabases) {
  std::vector<Args> requests = random_commands(1, 1500);
  // When a key that is set to have expired is noticed depends on timing.
  std::erase_if(requests, [](const Args& request) {
    return lower_case(request[0]) == "set" && std::ranges::count(request, "1") > 0;
  });
  expect_same_events("KEAmn", requests);
}

// Apart from the random sequences, which a random pick would set on different courses.
TEST_P(KeyspaceEventStreams, OfSpop) {
  expect_same_events("EAmn", requests_of("spop s; spop s 1; sadd s a b c d; spop s 0; spop s;"
                                         "spop s 2; spop s; sadd s a b; spop s 9"));
}

TEST_P(KeyspaceEventStreams, OfBlockingCommandsThatNeedNotWait) {
  expect_same_events("EA", requests_of(R"(
rpush l a b c d e; blpop none l 0; brpop l 0; blmove l m left right 0; brpoplpush m l 0
blmpop 0 1 l right count 9; zadd z 1 a 2 b 3 c; bzpopmin z 0; bzpopmax z 0; bzmpop 0 1 z min)"));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, KeyspaceEventStreams, testing::Values("shm"), fabric_label);

}  // namespace
}  // namespace fusee::test
