// What one client's commands on a stream do to another that waits or listens.

#include <set>

#include "tests/gateway/differential_fixture.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class StreamWaits : public DifferentialFixture<2> {
 protected:
  static void block(RedisClient& reader, RedisClient& watcher, std::string_view request) {
    const int before = std::stoi(watcher.info("blocked_clients"));
    reader.send(encode(args_of(request)));
    ASSERT_TRUE(wait_until([&] { return std::stoi(watcher.info("blocked_clients")) > before; }));
  }

  // The reply to `request`, which blocks after `before` and is ended by `after`.
  static std::string outcome(uint16_t reader_port, uint16_t writer_port, std::string_view before,
                             std::string_view request, std::string_view after) {
    RedisClient writer(writer_port);
    writer.call("FLUSHALL");
    writer.pipeline(requests_of(before));
    RedisClient reader(reader_port);
    RedisClient watcher(reader_port);
    block(reader, watcher, request);
    for (const Args& write : requests_of(after)) writer.call_with(write);
    const std::string reply = reader.receive();
    return reply + writer.call("XINFO GROUPS s");
  }

  void expect_woken_alike(std::string_view before, std::string_view request,
                          std::string_view after) {
    EXPECT_EQ(outcome(cluster().port(0), cluster().port(1), before, request, after),
              outcome(oracle_.port(), oracle_.port(), before, request, after))
        << request << ", then " << after.substr(0, 80);
  }
};

std::string many_stream_entries_at_once() {
  std::string requests = "xgroup create t g 0 mkstream;";
  for (int i = 1; i < 1100; ++i) requests += "xadd t " + std::to_string(i) + " f v;";
  return requests + "rename t s";
}

TEST_P(StreamWaits, AReaderGetsWhatCameAfterItBlocked) {
  expect_woken_alike("xadd s 1 f old", "xread block 0 streams none s $ $", "xadd s 2 f new");
  expect_woken_alike("", "xread block 0 streams s 5", "xadd s 5 f early; xadd s 6 f new");
  expect_woken_alike("xadd s 5 f old", "xread block 0 streams s $",
                     "del s; set s x; del s; xadd s 4 f early; xadd s 6 f new");
  expect_woken_alike("xadd t 1 f v", "xread block 0 streams t s $ $", "set t x; xadd s 1 f new");
  expect_woken_alike("xadd t 1 f v", "xread block 0 streams s $", "rename t s");
  expect_woken_alike("", "xread block 0 streams s $", many_stream_entries_at_once());
  expect_woken_alike("", "xread count 2 block 0 streams s $", many_stream_entries_at_once());
}

TEST_P(StreamWaits, AConsumerGetsEntriesOrLearnsThatItsGroupIsGone) {
  for (const std::string& after :
       Args{"xadd s 1 f v", many_stream_entries_at_once(), "xgroup destroy s g", "del s", "set s x",
            "flushall", "swapdb 0 1", "pexpire s 1", "rename s t", "xadd t 1 f v; rename t s",
            "xgroup create s h 0; xgroup destroy s h; xadd s 1 f v"}) {
    expect_woken_alike("xgroup create s g $ mkstream", "xreadgroup group g c block 0 streams s >",
                       after);
  }
  expect_woken_alike("xgroup create s g $ mkstream",
                     "xreadgroup group g c noack block 0 streams s >", "xadd s 1 f v");
}

TEST_P(StreamWaits, AnEntryWakesEveryReaderButOneConsumer) {
  std::array watchers{connect(0), connect(1)};
  std::array readers{connect(0), connect(1)};
  std::array consumers{connect(0), connect(1)};
  ASSERT_EQ(watchers[0].call("XGROUP CREATE s g $ MKSTREAM"), kOk);
  for (size_t i = 0; i < 2; ++i) {
    block(readers.at(i), watchers.at(i), "XREAD BLOCK 0 STREAMS s $");
    block(consumers.at(i), watchers.at(i), "XREADGROUP GROUP g c COUNT 1 BLOCK 0 STREAMS s >");
  }
  watchers[0].call("XADD s 1 f v");
  const std::string first = watchers[0].call("XREAD STREAMS s 0");
  for (RedisClient& reader : readers) EXPECT_EQ(reader.receive(), first);
  watchers[1].call("XADD s 2 f v");
  EXPECT_EQ((std::set{consumers[0].receive(), consumers[1].receive()}),
            (std::set{first, watchers[0].call("XREAD STREAMS s 1")}));
}

Args stream_events_at(uint16_t port) {
  RedisClient client(port);
  RedisClient listener(port);
  client.call("CONFIG SET notify-keyspace-events EAn");
  listener.call("PSUBSCRIBE *");
  client.pipeline(requests_of(R"(
xgroup create s g 0 mkstream; xadd s 1 f v; xadd s maxlen 1 2 f v; xadd s maxlen ~ 1 3 f v
xadd s 4 f v; xtrim s maxlen 9; xtrim s minid 3; xdel s 9; xdel s 3; xsetid s 9; xgroup setid s g 0
xreadgroup group g a streams s >; xreadgroup group g b streams s >; xreadgroup group g c streams s 0
xclaim s g d 0 4; xclaim s g e 0 9; xautoclaim s g f 0 0; xack s g 4; xgroup createconsumer s g a
xgroup createconsumer s g h; xgroup delconsumer s g a; xgroup delconsumer s g a; xgroup destroy s g
xgroup destroy s g)"));
  const std::string payload = text_of(client.call("DUMP s"));
  client.call_with({"RESTORE", "r", "0", payload});
  client.call_with({"RESTORE", "r", "1", payload, "ABSTTL", "REPLACE"});
  client.call("PUBLISH last last");
  client.call("CONFIG SET notify-keyspace-events ''");
  Args events;
  while (events.empty() || !events.back().ends_with("last\r\n"))
    events.push_back(listener.receive());
  return events;
}

TEST_P(StreamWaits, KeyspaceEventsAreThoseOfRedis) {
  EXPECT_EQ(stream_events_at(cluster().port()), stream_events_at(oracle_.port()));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, StreamWaits, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
