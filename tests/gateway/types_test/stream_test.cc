#include <future>
#include <set>

#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/stream_tolerance.h"

namespace fusee::test {
namespace {

class Streams : public DifferentialFixture<2> {
 protected:
  void expect_as_redis(std::string_view transcript) {
    expect_alike(transcript, stream_replies_agree);
  }
};

TEST_P(Streams, Ids) {
  expect_as_redis(R"(
xadd s 0-0 a 1; xadd s 0 a 1; exists s; xadd s 0-* a 1; xadd s 0-* a 1; xadd s 5 a 1; xadd s 5 a 1
xadd s 4-* a 1; xadd s 5-* a 1; xadd s 06-01 a 1; xadd s +7-+1 a 1; xadd s " 8- 1" a 1
xadd s 9--0 a 1; xadd s "10-1\x00x" a 1; xadd s 11- a 1; xadd s -11 a 1; xadd s 11--1 a 1
xadd s - a 1; xadd s + a 1; xadd s *-1 a 1; xadd s 11-1-* a 1; xadd s -* a 1; xadd s '' a 1
xadd s "11 " a 1; xadd s 0x11 a 1; xadd s 18446744073709551616 a 1; xadd s "12- -1" a 1
xadd s 99999999999999-5 a 1; xadd s * a 1
xadd s 99999999999999-18446744073709551615 a 1; xadd s * a 1
xadd s 18446744073709551615-18446744073709551614 a 1; xadd s * a 1; xadd s * a 1; xadd s 1 a 1
xrange s - +; xrange s (5 (9; xrevrange s (9-0 (5-0 count 2; xrange s 5 5; xrange s + -; xrange s + +
xrange s (- +; xrange s - (+; xrange s ( +; xrange s - (0-0; xrange s - (0; xrange s 5-* +
xrange s (18446744073709551615-18446744073709551615 +; xrevrange s (0-0 x; xrange s - + count 0
xrange s - + count -1; xrange none - + count 0; xrange s - + count; xrange s - + count 1 count 2
xread streams s 18446744073709551615-18446744073709551615; xread streams s 18446744073709551615
type s; object encoding s; xinfo stream s)");
}

// Which error Redis 7.0 gives here depends on a stale errno.
TEST_P(Streams, ASequenceNumberDoesNotWrap) {
  RedisClient client = connect();
  client.call("XADD s 1-18446744073709551615 f v");
  EXPECT_EQ(client.call("XADD s 1-* f v"), client.call("XADD s 1-0 f v"));
  EXPECT_EQ(client.call("XLEN s"), ":1\r\n");
}

TEST_P(Streams, BadInputChangesNothing) {
  expect_as_redis(R"(
set t x; xadd s 1 a 1; xgroup create s g 0; xadd s 2 a 1 b; xadd s maxlen 1 2; xadd s maxlen 1 2 a
xadd s maxlen 1 nomkstream; xadd s maxlen -1 2 a 1; xadd s maxlen x 2 a 1; xadd s maxlen ~ ~ 2 a 1
xadd s maxlen 1 minid 1 2 a 1; xadd s maxlen 1 maxlen 1 2 a 1; xadd s limit 1 2 a 1
xadd s limit 0 2 a 1; xadd s maxlen = 1 limit 1 2 a 1; xadd s maxlen ~ 1 limit -1 2 a 1
xadd s minid - 2 a 1; xadd n nomkstream 1 a 1; xadd n maxlen 0 0-0 a 1; xadd t nomkstream 1 a 1
xtrim s limit 0; xtrim s limit 1; xtrim s maxlen ~; xtrim s nomkstream 1; xtrim t x y; xtrim n maxlen 0
xtrim t maxlen 0; xdel s 1 x; xdel s 1 -; xdel n x; xdel t x; xlen t; xlen n; xrange t - +; xrange t x +
xsetid s 0; xsetid n 1; xsetid t 1; xsetid n x; xsetid s 5 entriesadded 0; xsetid s 5 entriesadded -1
xsetid s 5 maxdeletedid 6; xsetid s 5 maxdeletedid; xsetid s 5 entriesadded x; xsetid s +
xread count 1 streams; xread streams s t 0; xread streams s t 0 0; xread streams s >; xread streams s +
xread count x streams s 0; xread block x streams s 0; xread block -1 streams s 0; xread noack streams s 0
xread group g c streams s 0; xread count 1 count 2; xread block 1.5 streams s 0; xread streams n t x 0
xreadgroup count 1 count 1 streams s >; xreadgroup group g c streams s $; xreadgroup group h c streams s >
xreadgroup group g c streams s n > >; xreadgroup group g c streams s t > >; xreadgroup group g c streams s s > x
xgroup create s g 0; xgroup create n g 0; xgroup create n g x mkstream; xgroup create t g 0 mkstream
xgroup create s h - ; xgroup create s h 0 entriesread -2; xgroup create s h 0 entriesread; XGROUP Create s h 0 x
xgroup create n h 0 mkstream mkstream mkstream mkstream; xgroup setid s h 0; xgroup setid n g 0
xgroup setid s g 0 mkstream; xgroup setid s g x; xgroup setid s g 0 entriesread 1 entriesread 2
xgroup destroy n g; xgroup destroy s h; xgroup destroy t g; xgroup createconsumer s h c
xgroup delconsumer s h c; xgroup delconsumer s g c; xgroup what s g; xack n g x; xack s h x; xack s g x; xack t g 1
xpending s g - +; xpending s h; xpending n g; xpending t g; xpending s g - + x; xpending s g idle 1 - +
xpending s g idle x - +; xpending n g x + 1; xpending s g - + 1 c x y z; xpending s g - + 1 c x y
xclaim s h c x 1; xclaim s g c x 1; xclaim s g c 0 1 force what; xclaim s g c 0 1 force idle
xclaim s g c 0 1 force idle x; xclaim s g c 0 1 force time x; xclaim s g c 0 1 force retrycount x
xclaim s g c 0 1 lastid 9 lastid x; xclaim s g c 0 1 force 2; xautoclaim n g c x 0; xautoclaim n g c 0 x
xautoclaim s g c 0 0 count 0; xautoclaim s g c 0 0 count x; xautoclaim s g c 0 0 count 576460752303423488
xautoclaim s g c 0 0 count 1000000; xautoclaim s g c 0 0 count; xautoclaim n g c 0 0
xinfo stream n; xinfo stream t; xinfo stream n x; xinfo stream s x; xinfo stream s full count
xinfo stream s full count x; xinfo stream s full x 1; xinfo stream s full count 1 x; xinfo groups n
xinfo consumers s h; xinfo what s; xinfo stream s full; exists n)");
}

TEST_P(Streams, Groups) {
  expect_as_redis(R"(
xgroup create s g $ mkstream; xinfo stream s; xinfo groups s; xreadgroup group g a streams s >
xinfo consumers s g; xreadgroup group g a streams s 0; xinfo consumers s g; xpending s g
xadd s 1 f 1; xadd s 2 f 2; xadd s 3 f 3; xadd s 4 f 4; xadd s 5 f 5; xgroup create s '' 2 entriesread 2
xreadgroup group g a count 1 streams s s s > > 0; xreadgroup group g '' noack count 1 streams s >
xreadgroup group g b streams s >; xpending s g; xdel s 2 4; xreadgroup group g a streams s 0
xpending s g - + 9; xpending s g (1 + 9 a; xpending s g - + 9 nobody; xpending s g - + -1; xinfo groups s
xclaim s g c 0 1 1 2 3 9; xclaim s g c 0 3 force idle 7200000 retrycount 7; xclaim s g d 3600000 1 3 5 justid
xclaim s g e 0 5 time 1000 justid lastid 7; xpending s g idle 3600000 - + 9; xautoclaim s g f 3600000 - count 1
xautoclaim s g f 3600000 (4 justid; xinfo stream s full; xgroup setid s g -; xreadgroup group g g streams s >
xgroup setid s g + entriesread 9; xreadgroup group g g streams s >; xinfo groups s; xack s g 1 1 9
copy s s2; rename s s3; xgroup delconsumer s3 g g; xinfo stream s3 full; xgroup destroy s3 g
xgroup create s3 g 0; xinfo stream s3 full; xinfo stream s2 full count 1; xtrim s2 maxlen 0; exists s2
xinfo stream s2 full count -1; xread block 1 streams s2 n $ $; xreadgroup group g a block 1 streams s2 >
command getkeys xread count 1 streams a b 0 0; command getkeys xreadgroup group streams c streams a >)");
}

TEST_P(Streams, TrimmingCanLeaveAnEmptyNode) {
  expect_as_redis(R"(
xadd s 5 f 1; xadd s 6 f 1; xdel s 6; xtrim s minid 6; xinfo stream s; xadd s 7 f 1; xinfo stream s
xadd s 8 f 1; xdel s 8; xtrim s minid 8; xsetid s 1; xadd s 2 f 1; xrange s - +; xlen s; xdel s 2
xinfo stream s)");
}

TEST_P(Streams, ApproximateTrimmingHasADefaultLimit) {
  std::vector<Args> requests{args_of("config set stream-node-max-entries 3")};
  for (int i = 1; i <= 1000; ++i) requests.push_back({"XADD", "s", std::to_string(i), "f", "v"});
  for (const Args& request : requests_of(R"(
xtrim s maxlen ~ 0; xtrim s minid ~ 999; xtrim s maxlen ~ 0 limit 2; xtrim s maxlen ~ 0 limit 8
xtrim s maxlen ~ 10 limit 0; xinfo stream s; config set stream-node-max-entries 100)")) {
    requests.push_back(request);
  }
  EXPECT_TRUE(compare(requests, 2, 500, stream_replies_agree));
}

TEST_P(Streams, GeneratedIdsFollowTheClockAndAscendAcrossGateways) {
  std::array clients{connect(0), connect(1)};
  const int64_t start_ms = 1000 * std::stoll(text_of(elements_of(clients[0].call("TIME"))[0]));
  std::pair<int64_t, int64_t> previous{start_ms - 1, 0};
  for (size_t i = 0; i < 200; ++i) {
    const std::string id = text_of(clients.at(i % 2).call("XADD s * f v"));
    const std::pair<int64_t, int64_t> parts{std::stoll(id),
                                            std::stoll(id.substr(id.find('-') + 1))};
    ASSERT_GT(parts, previous);
    previous = parts;
  }
  EXPECT_LT(previous.first, start_ms + 600'000);
}

TEST_P(Streams, ConsumersOnTwoGatewaysGetEachEntryOnce) {
  constexpr size_t kEntries = 600;
  ASSERT_EQ(connect().call("XGROUP CREATE s g $ MKSTREAM"), kOk);
  std::atomic<bool> all_added = false;
  const auto consume = [&](RedisClient client, const std::string& name) {
    Args ids;
    for (bool last_look = false;; last_look = all_added) {
      const std::string reply = client.call("XREADGROUP GROUP g " + name + " COUNT 3 STREAMS s >");
      if (reply == "*-1\r\n" && last_look) return ids;
      if (reply == "*-1\r\n") continue;
      for (const std::string& entry : elements_of(elements_of(elements_of(reply).at(0)).at(1))) {
        ids.push_back(text_of(elements_of(entry).at(0)));
        EXPECT_EQ(client.call("XACK s g " + ids.back()), ":1\r\n");
      }
    }
  };
  std::vector<std::future<Args>> consumers;
  consumers.reserve(4);
  for (int i = 0; i < 4; ++i) {
    consumers.push_back(std::async(std::launch::async, consume, connect(i % 2), std::to_string(i)));
  }
  std::array producers{connect(0), connect(1)};
  std::multiset<std::string> added;
  for (size_t i = 0; i < kEntries; ++i)
    added.insert(text_of(producers.at(i % 2).call("XADD s * f v")));
  all_added = true;
  std::multiset<std::string> delivered;
  for (auto& consumer : consumers) {
    for (const std::string& id : consumer.get()) delivered.insert(id);
  }
  EXPECT_EQ(delivered, added);
  EXPECT_EQ(integer_of(elements_of(connect().call("XPENDING s g")).at(0)), 0);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Streams, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
