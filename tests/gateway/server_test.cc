#include <csignal>

#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

using Server = FabricTest<1>;

testing::AssertionResult contains(const std::string& text, const std::string& part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no '" << part << "' in: " << text;
}

int64_t unix_ms(RedisClient& client) {
  const auto time = elements_of(client.call("TIME"));
  return std::stoll(text_of(time[0])) * 1000 + std::stoll(text_of(time[1])) / 1000;
}

TEST_P(Server, AKeyIsGoneOnceItsDeadlineHasPassed) {
  RedisClient client = connect();
  const int64_t deadline = unix_ms(client) + 20;
  ASSERT_EQ(client.call("SET k 5 PXAT " + std::to_string(deadline)), kOk);
  ASSERT_TRUE(wait_until([&] { return unix_ms(client) > deadline; }));
  EXPECT_EQ(client.call("KEYS *"), "*0\r\n");
  EXPECT_EQ(client.call("RANDOMKEY"), kNil);
  EXPECT_EQ(client.call("INCR k"), ":1\r\n");
  EXPECT_EQ(client.call("TTL k"), ":-1\r\n");
}

TEST_P(Server, ExpiredKeysAreSweptUnasked) {
  RedisClient client = connect();
  const uint64_t expired_before = std::stoull(client.info("expired_keys"));
  std::vector<Args> requests{{"SET", "stays", "v", "EX", "1000"}};
  for (int i = 0; i < 2000; ++i) requests.push_back({"SET", std::to_string(i), "v", "PX", "50"});
  client.pipeline(requests);
  EXPECT_TRUE(wait_until([&] { return client.call("DBSIZE") == ":1\r\n"; }));
  EXPECT_EQ(client.info("db0"), "keys=1,expires=1,avg_ttl=0");
  EXPECT_EQ(std::stoull(client.info("expired_keys")), expired_before + 2000);
}

TEST_P(Server, MissingCommandsSayThatTheyAreUnsupported) {
  RedisClient client = connect();
  EXPECT_EQ(client.call("PFSELFTEST"),
            "-ERR unknown command 'PFSELFTEST', which this version of Fusee does not support\r\n");
  EXPECT_TRUE(contains(client.call("MODULE LOAD x"), "-ERR unknown subcommand 'LOAD', which"));
}

TEST_P(Server, ClientsAreListedWithTheirLabels) {
  RedisClient client = connect();
  RedisClient other = connect();
  other.pipeline({args_of("CLIENT SETNAME worker"), args_of("CLIENT SETINFO LIB-NAME lib"),
                  args_of("CLIENT SETINFO lib-ver 1.2"), args_of("SELECT 3")});
  EXPECT_EQ(other.call("CLIENT SETINFO lib-ver 'a b'"),
            "-ERR lib-ver cannot contain spaces, newlines or special characters.\r\n");
  EXPECT_EQ(other.call("CLIENT SETINFO color red"), "-ERR Unrecognized option 'color'\r\n");
  const std::string id = std::to_string(integer_of(other.call("CLIENT ID")));
  const std::string line = text_of(client.call("CLIENT LIST ID " + id));
  for (const std::string& part : Args{"id=" + id + " addr=127.0.0.1:", " name=worker ", " db=3 ",
                                      " cmd=client|id ", " lib-name=lib lib-ver=1.2\n"}) {
    EXPECT_TRUE(contains(line, part));
  }
  EXPECT_TRUE(contains(client.call("CLIENT LIST"), " name=worker "));
  EXPECT_TRUE(contains(client.call("CLIENT INFO"), " cmd=client|info "));
}

TEST_P(Server, InfoCountsEachCommandOnce) {
  RedisClient client = connect();
  client.pipeline(
      {args_of("CONFIG RESETSTAT"), args_of("SET k v"), args_of("MGET k k no"), args_of("INCR k")});
  const std::string stats = client.call("INFO STATS");
  for (const char* line : {"total_commands_processed:4\r", "keyspace_hits:2\r",
                           "keyspace_misses:1\r", "total_error_replies:1\r"}) {
    EXPECT_TRUE(contains(stats, line));
  }
  EXPECT_FALSE(contains(stats, "# Server"));
  EXPECT_EQ(client.info("redis_version"), "7.0.15");
  EXPECT_EQ(client.info("role"), "master");
  EXPECT_EQ(client.info("loading"), "0");
  EXPECT_EQ(client.info("fusee_fabric"), GetParam());
}

TEST_P(Server, EveryCommandIsDocumented) {
  RedisClient client = connect();
  const auto count = static_cast<size_t>(integer_of(client.call("COMMAND COUNT")));
  EXPECT_EQ(elements_of(client.call("COMMAND")).size(), count);
  EXPECT_EQ(elements_of(client.call("COMMAND DOCS")).size(), 2 * count);
  const auto docs = elements_of(elements_of(client.call("COMMAND DOCS copy"))[1]);
  EXPECT_EQ(elements_of(docs.back()).at(2),
            "*8\r\n$4\r\nname\r\n$14\r\ndestination-db\r\n$4\r\ntype\r\n$7\r\ninteger\r\n"
            "$5\r\ntoken\r\n$2\r\nDB\r\n$5\r\nflags\r\n*1\r\n+optional\r\n");
  EXPECT_TRUE(contains(client.call("CLIENT HELP"), "+SETINFO (LIB-NAME libname | LIB-VER libver)"));
  EXPECT_TRUE(contains(client.call("CONFIG HELP"), "+RESETSTAT\r\n"));
  EXPECT_TRUE(contains(client.call("COMMAND HELP"), "+COUNT\r\n"));
  EXPECT_TRUE(contains(client.call("COMMAND LIST FILTERBY ACLCAT dangerous"), "\nflushall\r"));
}

TEST_P(Server, FixedSettingsRefuseOtherValues) {
  RedisClient client = connect();
  for (const std::string change : {"appendonly yes", "stop-writes-on-bgsave-error yes",
                                   "tls-replication yes", "maxmemory-clients 1gb"}) {
    EXPECT_TRUE(contains(client.call("CONFIG SET " + change), "is supported: "));
  }
}

TEST_P(Server, AnyCursorIsSafe) {
  RedisClient client = connect();
  client.call("SET k v");
  for (const std::string cursor : {"-1", "123456789", "9007199254740991", "9007199254740992"}) {
    EXPECT_EQ(elements_of(client.call("SCAN " + cursor)).size(), 2U);
  }
}

TEST_P(Server, AClientThatStopsSendingGetsItsReplies) {
  RedisClient client = connect();
  client.send("SET k v\r\nGET k\r\nGET");
  client.end_sending();
  EXPECT_EQ(client.receive_until_closed(), "+OK\r\n$1\r\nv\r\n");
}

TEST_P(Server, FlagsWinOverTheFile) {
  TempDir dir;
  const std::string file = dir.write("f.conf", "port 1\r\nTimeout 77\r\nhz 10\r\n");
  ExtraGateway gateway(cluster(), {"--config", file});
  EXPECT_EQ(text_of(elements_of(RedisClient(gateway.port).call("CONFIG GET timeout"))[1]), "77");
  EXPECT_TRUE(contains(gateway.process.output(), "f.conf:3: ignoring 'hz'"));
  EXPECT_EQ(gateway.process.stop(), 0);
}

TEST_P(Server, ABusyPortIsAClearError) {
  const Outcome outcome = run(gateway_command(cluster(), cluster().port()));
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(contains(outcome.output, "cannot listen on 127.0.0.1:"));
}

TEST_P(Server, StoppingFinishesTheRequestInProgress) {
  ExtraGateway gateway(cluster());
  RedisClient idle(gateway.port);
  RedisClient busy(gateway.port);
  ASSERT_EQ(idle.call("PING"), kPong);
  busy.send("PING\r\nSET k ");
  ASSERT_EQ(busy.receive(), kPong);
  gateway.process.signal(SIGTERM);
  EXPECT_EQ(idle.receive_until_closed(), "");
  busy.send("v\r\n");
  EXPECT_EQ(busy.receive_until_closed(), kOk);
  EXPECT_EQ(gateway.process.wait(), 0) << gateway.process.output();
  EXPECT_EQ(connect().call("GET k"), "$1\r\nv\r\n");
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Server, testing::ValuesIn(fabrics()), fabric_label);

TEST(Stopping, DoesNotWaitForEverForAClient) {
  LocalCluster cluster;
  ExtraGateway gateway(cluster);
  RedisClient stuck(gateway.port);
  stuck.send("PING\r\nSET k ");
  ASSERT_EQ(stuck.receive(), kPong);
  EXPECT_EQ(gateway.process.stop(), 0) << gateway.process.output();
}

}  // namespace
}  // namespace fusee::test
