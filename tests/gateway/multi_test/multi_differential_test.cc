#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class Multi : public DifferentialFixture<2> {};

TEST_P(Multi, QueuesRefusesAndDiscards) {
  expect_alike(R"(EXEC; DISCARD; MULTI; EXEC; MULTI; MULTI; WATCH a; SET a 1; INCR a; EXEC; GET a
MULTI; SET a x; DISCARD; GET a; MULTI; SET a x; NOSUCH; SET b 1; EXEC; MGET a b; EXEC
MULTI; GET; EXEC; MULTI; CLIENT NOSUCH; EXEC; MULTI; SET a y; EXEC now; EXEC; GET a
MULTI; SET a text; INCR a; LPUSH a 1; APPEND a s; EXEC; MULTI; SET c 1; RESET; EXEC; GET c
MULTI; BLPOP none 0; BZPOPMIN none 0; BLMOVE none l LEFT LEFT 0; XREAD BLOCK 0 STREAMS none $; EXEC
MULTI; PING; CLIENT SETNAME n; ECHO e; CLIENT GETNAME; SET a 1; UNWATCH; PUBLISH c m; EXEC)");
}

TEST_P(Multi, WholeDatabasesInsideABlock) {
  expect_alike(
      R"(MSET a 1 b 2; MULTI; SET c 3; DEL a; DBSIZE; KEYS c*; KEYS a*; SCAN 0 MATCH c COUNT 1000; EXEC
MULTI; SELECT 1; SET a one; RANDOMKEY; DEL a; RANDOMKEY; SET a uno; SELECT 99; EXEC; GET a; SELECT 0
MULTI; SET d 4; FLUSHDB; DBSIZE; GET d; SET e 5; DBSIZE; EXEC; KEYS *; DBSIZE
MULTI; SWAPDB 0 1; GET a; SET f 6; SWAPDB 0 2; GET f; EXEC; DBSIZE; SELECT 2; MGET a f; DBSIZE
MULTI; RPUSH l 1; FLUSHALL; RPUSH l 2; EXEC; LRANGE l 0 -1; SELECT 1; DBSIZE
MULTI; FLUSHALL; EXEC; MULTI; SET g 7; FLUSHALL; EXEC; DBSIZE)");
}

TEST_P(Multi, WatchesSeeTheConnectionsOwnChanges) {
  std::string transcript;
  for (const char* setup : {"PING", "SET k 1", "RPUSH k 1", "SET k 1 PXAT 1"}) {
    for (const char* change : {"PING",
                               "GET k",
                               "SET k 1",
                               "DEL k",
                               "SET k 2; DEL k",
                               "SET other 1",
                               "EXPIRE k 1000",
                               "PERSIST k",
                               "FLUSHALL",
                               "FLUSHDB",
                               "SELECT 1; FLUSHDB; SELECT 0",
                               "SWAPDB 0 1",
                               "SWAPDB 1 2",
                               "RENAME j k",
                               "SETNX k 1",
                               "LREM k 0 x",
                               "SET k 2; UNWATCH",
                               "SET k 2; WATCH k",
                               "SET k 2; MULTI; DISCARD",
                               "SELECT 1; SET k 1"}) {
      transcript += std::string("SELECT 0; DEL k; SET j 1; ") + setup + "; WATCH k; " + change +
                    "; MULTI; PING; EXEC\n";
    }
  }
  EXPECT_TRUE(compare(requests_of(transcript), 2, 50));
}

TEST_P(Multi, RandomCommandsInBlocks) {
  for (const int protocol : {2, 3}) {
    std::vector<Args> requests;
    size_t count = 0;
    // Replies that may differ in order or by the clock stay outside the blocks.
    for (Args& request : random_commands(100 + protocol, 1500)) {
      const bool exact = request[0].find_first_of("HhSsKkTtPpEe") != 0 || request[0] == "SET";
      if (count > 0 && (!exact || count == 8)) {
        requests.push_back({"EXEC"});
        count = 0;
      }
      if (exact && count++ == 0) requests.push_back({"MULTI"});
      requests.push_back(std::move(request));
    }
    requests.push_back({"EXEC"});
    EXPECT_TRUE(compare(requests, protocol, 100));
  }
}

TEST_P(Multi, AWatchedKeyThatExpiresOrChangesOnAnotherGatewayAbortsTheBlock) {
  RedisClient client = connect(0);
  RedisClient other = connect(1);
  const auto block = [&] { return client.pipeline(requests_of("MULTI; SET done 1; EXEC")).back(); };
  client.pipeline(requests_of("SET k 1; WATCH k"));
  other.call("PEXPIRE k 1");
  EXPECT_EQ(block(), "*-1\r\n");

  client.pipeline(requests_of("SET k 1 PX 300; WATCH k"));
  ASSERT_TRUE(wait_until([&] { return other.call("DBSIZE") == ":0\r\n"; }));
  EXPECT_EQ(block(), "*-1\r\n");

  client.call("WATCH k");
  EXPECT_EQ(other.call("DBSIZE"), ":0\r\n");
  EXPECT_EQ(other.call("KEYS *"), "*0\r\n");
  other.pipeline(requests_of("SET k 1; DEL k"));
  EXPECT_EQ(block(), "*-1\r\n");
  EXPECT_EQ(other.call("GET done"), kNil);
}

TEST_P(Multi, ABlockThatWouldHoldTooMuchWritesNothing) {
  RedisClient client = connect();
  ASSERT_EQ(client.call("CONFIG SET client-query-buffer-limit 1mb"), kOk);
  std::vector<Args> block{{"MULTI"}};
  for (int bit = 0; bit < 500; ++bit)
    block.push_back({"SETBIT", "b", std::to_string(90'000 - bit), "1"});
  block.push_back({"EXEC"});
  EXPECT_TRUE(client.pipeline(block).back().starts_with("-EXECABORT"));
  EXPECT_EQ(client.call("EXISTS b"), ":0\r\n");
  EXPECT_EQ(client.call("CONFIG SET client-query-buffer-limit 1gb"), kOk);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Multi, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
