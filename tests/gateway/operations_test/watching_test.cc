#include "gateway/monitoring/latency_samples.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/support/ports.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class Watching : public DifferentialFixture<2> {
 protected:
  static bool says(const std::string& text, std::string_view part) {
    return text.find(part) != std::string::npos;
  }
  static Outcome cli(const Args& flags) {
    Args command{"redis-cli", "-p", std::to_string(cluster().port())};
    command.insert(command.end(), flags.begin(), flags.end());
    return run(command);
  }
};

TEST_P(Watching, AnswersAsRedisDoes) {
  expect_alike(R"(ROLE; MODULE LIST; CLUSTER INFO; READONLY; READWRITE; ASKING; MEMORY PURGE
SLOWLOG RESET; SLOWLOG GET 0; SLOWLOG GET -2; SLOWLOG GET x; SLOWLOG GET 1 2
LATENCY LATEST; LATENCY HISTORY command; LATENCY RESET; MULTI; MONITOR; EXEC
LATENCY GRAPH command; LATENCY GRAPH; LATENCY HISTOGRAM nosuch; CONFIG GET latency-tracking
CONFIG SET latency-tracking-info-percentiles 101; CONFIG SET latency-tracking-info-percentiles x
CONFIG SET latency-tracking-info-percentiles '0 1e1 99.12345678'
CONFIG GET latency-tracking-info-percentiles; CONFIG SET latency-tracking-info-percentiles '50 99 99.9'
CLIENT KILL 1.2.3.4:5; CLIENT KILL ID 0; CLIENT KILL ID 99999; CLIENT KILL TYPE x; CLIENT KILL USER x
CLIENT KILL TYPE pubsub SKIPME maybe; CLIENT KILL TYPE master; CLIENT KILL ID 1 x; CLIENT LIST TYPE x
CLIENT PAUSE x; CLIENT PAUSE -1; CLIENT PAUSE 1 x; CLIENT PAUSE 0; CLIENT UNPAUSE
CLIENT NO-EVICT on; CLIENT NO-EVICT x; CLIENT REPLY x; CLIENT REPLY ON)");
}

TEST_P(Watching, CommandsAndErrorsAreCountedOnceAndResetEverywhere) {
  RedisClient client = connect(0);
  ASSERT_EQ(connect(1).call("CONFIG RESETSTAT"), kOk);
  client.pipeline(requests_of("SET k v; LPUSH k x; GET; NOSUCH; MULTI; SET k w; EXEC"));
  const auto stats_of = [&](const std::string& name) {
    const std::string text = client.call("INFO commandstats");
    const size_t start = text.find("cmdstat_" + name + ":");
    return start == std::string::npos ? "" : text.substr(start, text.find('\r', start) - start);
  };
  EXPECT_TRUE(stats_of("set").starts_with("cmdstat_set:calls=2,"));
  EXPECT_TRUE(stats_of("lpush").ends_with("rejected_calls=0,failed_calls=1"));
  EXPECT_TRUE(stats_of("get").ends_with("rejected_calls=1,failed_calls=0"));
  EXPECT_EQ(client.info("errorstat_ERR"), "count=2");
  EXPECT_EQ(client.info("errorstat_WRONGTYPE"), "count=1");
  ASSERT_EQ(connect(1).call("CONFIG RESETSTAT"), kOk);
  EXPECT_EQ(stats_of("set"), "");
  EXPECT_EQ(client.info("fusee_rule1_wins"), "0");
}

TEST_P(Watching, ErrorsInScriptsAreCountedAsRedisCountsThem) {
  const auto counts = [](RedisClient client) {
    client.pipeline(requests_of("SET k v; CONFIG RESETSTAT"));
    for (const char* script :
         {"redis.call('lpop', 'k')", "return redis.pcall('lpop', 'k')", "redis.call('get')",
          "redis.pcall('nosuch') redis.pcall('lpop', 'k') error('x')", "return {err='OWN x'}"})
      client.call_with({"EVAL", script, "0"});
    const bool rejected = says(client.call("INFO commandstats"), "rejected_calls=1,");
    return Args{client.info("total_error_replies"), client.info("errorstat_ERR"),
                client.info("errorstat_WRONGTYPE"), client.info("errorstat_OWN"),
                rejected ? "rejected" : ""};
  };
  EXPECT_EQ(counts(connect()), counts(RedisClient(oracle_.port())));
}

TEST(LatencyHistograms, GiveEveryDurationToWithinAThirtySecond) {
  for (uint64_t nanos = 0; nanos < uint64_t{1} << 50; nanos += 1 + nanos / 7) {
    LatencyHistogram histogram;
    histogram.add(nanos, 98);
    histogram.add(4 * nanos + 4, 2);
    EXPECT_GE(histogram.nanos_at(0), nanos);
    EXPECT_LE(histogram.nanos_at(98), nanos + nanos / 32);
    EXPECT_GE(histogram.nanos_at(99), 4 * nanos + 4);
    EXPECT_EQ(histogram.calls_below(std::bit_floor(nanos)), 0);
    EXPECT_EQ(histogram.calls_below(std::bit_ceil(nanos + 1)), 98);
  }
}

TEST_P(Watching, FirstCallsAreAllTimedAndLaterOnesSampled) {
  RedisClient client = connect(0);
  const auto timed_calls = [&] {
    const std::string reply = client.call("LATENCY HISTOGRAM ECHO");
    return reply == "*0\r\n" ? 0 : std::stoi(reply.substr(reply.find(':') + 1));
  };
  const auto echo = [&](size_t times) { client.pipeline(std::vector<Args>(times, {"ECHO", "a"})); };
  client.call("CONFIG RESETSTAT");
  echo(200);
  EXPECT_EQ(timed_calls(), 200);
  EXPECT_TRUE(client.call("LATENCY HISTOGRAM echo").ends_with(":200\r\n"));
  EXPECT_TRUE(says(client.call("LATENCY HISTOGRAM config"), "config|resetstat"));
  EXPECT_TRUE(says(client.call("INFO latencystats"), "latency_percentiles_usec_echo:p50="));
  echo(1800);
  EXPECT_GT(timed_calls(), 2000 - 128);
  EXPECT_LE(timed_calls(), 2000);

  client.pipeline(requests_of("CONFIG SET latency-tracking no; CONFIG RESETSTAT"));
  echo(200);
  EXPECT_EQ(timed_calls(), 0);
  client.call("CONFIG SET latency-tracking yes");
}

TEST_P(Watching, AScriptCanAskForInfoEvenWhileItPausesTheCluster) {
  const std::string script =
      "redis.call('flushall') redis.call('set', 'k', 1) return redis.call('info', 'everything')";
  const std::string reply = connect().call_with({"EVAL", script, "0"});
  for (const char* part : {"redis_version:7.0.15", "used_memory:", "db0:keys=1\r\n"})
    EXPECT_TRUE(says(reply, part)) << reply;
}

TEST_P(Watching, TheSlowLogCoversAllGatewaysAndHidesSecrets) {
  RedisClient client = connect(0);
  RedisClient other = connect(1);
  client.call("CONFIG SET slowlog-log-slower-than 0 latency-monitor-threshold 1");
  other.call("AUTH someone hunter2");
  other.call_with({"SET", "k", std::string(200, 'v')});
  other.call_with({"EVAL", "for i = 1, 3000000 do end", "0"});
  const std::string log = client.call("SLOWLOG GET -1");
  EXPECT_TRUE(says(other.call("LATENCY LATEST"), "command"));
  EXPECT_TRUE(says(other.call("LATENCY GRAPH command"), "command - high "));
  client.call("CONFIG SET slowlog-log-slower-than -1 latency-monitor-threshold 0");
  EXPECT_TRUE(says(log, "... (72 more bytes)"));
  EXPECT_TRUE(says(log, "(redacted)"));
  EXPECT_FALSE(says(log, "hunter2"));
  client.call("SLOWLOG RESET");
  EXPECT_EQ(other.call("SLOWLOG LEN"), ":0\r\n");
  EXPECT_EQ(other.call("LATENCY RESET"), ":1\r\n");
}

TEST_P(Watching, AMonitorSeesAnotherGatewaysCommands) {
  RedisClient monitor = connect(0);
  RedisClient client = connect(1);
  ASSERT_EQ(monitor.call("MONITOR"), kOk);
  client.pipeline({{"SET", "k", "a\r\n+\"\xff"},
                   {"CONFIG", "GET", "port"},
                   {"AUTH", "hunter2"},
                   {"EVAL", "redis.call('del', 'k')", "0"}});
  EXPECT_TRUE(monitor.receive().ends_with(R"(] "SET" "k" "a\r\n+\"\xff")"
                                          "\r\n"));
  EXPECT_TRUE(monitor.receive().ends_with("] \"AUTH\" \"(redacted)\"\r\n"));
  EXPECT_TRUE(says(monitor.receive(), "\"EVAL\""));
  EXPECT_TRUE(monitor.receive().ends_with(" [0 lua] \"del\" \"k\"\r\n"));
}

TEST_P(Watching, ClientsAreListedPausedAndKilledAcrossGateways) {
  RedisClient admin = connect(0);
  RedisClient client = connect(1);
  client.call("CLIENT SETNAME far");
  EXPECT_TRUE(says(admin.call("CLIENT LIST"), " name=far "));

  ASSERT_EQ(admin.call("CLIENT PAUSE 100000 WRITE"), kOk);
  client.send(encode({"SET", "k", "v"}));
  EXPECT_EQ(connect(1).call("GET k"), kNil);
  ASSERT_EQ(admin.call("CLIENT UNPAUSE"), kOk);
  EXPECT_EQ(client.receive(), kOk);

  const std::string id = std::to_string(integer_of(client.call("CLIENT ID")));
  EXPECT_EQ(admin.call("CLIENT KILL ID " + id), ":1\r\n");
  EXPECT_EQ(client.receive_until_closed(), "");
}

TEST_P(Watching, RepliesCanBeSkippedOrTurnedOff) {
  const auto stream = [](RedisClient client) {
    client.send(
        "CLIENT REPLY SKIP\r\nECHO a\r\nECHO b\r\nCLIENT REPLY OFF\r\nINCR n\r\nNOSUCH\r\nCLIENT "
        "REPLY ON\r\nINCR n\r\nQUIT\r\n");
    return client.receive_until_closed();
  };
  EXPECT_EQ(stream(connect()), stream(RedisClient(oracle_.port())));
}

TEST_P(Watching, RedisCliSurveysTheKeys) {
  connect().pipeline(
      requests_of("SET s 12345; RPUSH l a b; HSET h f v; SADD t m; ZADD z 1 m; XADD x * f v"));
  EXPECT_TRUE(says(cli({"--bigkeys"}).output, "Sampled 6 keys"));
  EXPECT_TRUE(says(cli({"--memkeys"}).output, "Sampled 6 keys"));
  EXPECT_EQ(cli({"--scan", "--pattern", "h"}).output, "h\n");
  EXPECT_TRUE(says(cli({"--latency", "-i", "0.1"}).output, " "));
  const std::string port = std::to_string(cluster().port());
  EXPECT_TRUE(says(run({"sh", "-c", "printf 'SET p 1\\r\\n' | redis-cli --pipe -p " + port}).output,
                   "errors: 0, replies: 1"));
  Process stat({"stdbuf", "-oL", "redis-cli", "-p", port, "--stat", "-i", "0.05"});
  stat.wait_for_output("\n7 ");
}

TEST_P(Watching, ThePrometheusExporterScrapesWithoutErrors) {
  connect().call("SET k v");
  const uint16_t web_port = free_ports();
  Process exporter({"prometheus-redis-exporter",
                    "-redis.addr=redis://127.0.0.1:" + std::to_string(cluster().port()),
                    "-web.listen-address=127.0.0.1:" + std::to_string(web_port)});
  std::string metrics;
  ASSERT_TRUE(wait_until([&] {
    try {
      RedisClient web(web_port);
      web.send("GET /metrics HTTP/1.0\r\n\r\n");
      metrics = web.receive_until_closed();
    } catch (const std::runtime_error&) {
      return false;
    }
    return true;
  })) << exporter.output();
  EXPECT_TRUE(says(metrics, "\nredis_up 1\n"));
  EXPECT_TRUE(says(metrics, "\nredis_db_keys{db=\"db0\"} 1\n"));
  EXPECT_TRUE(says(metrics, "redis_commands_total{cmd=\"set\"}"));
  EXPECT_TRUE(says(metrics, "redis_latency_percentiles_usec{cmd=\"set\",quantile=\"99\"}"));
  EXPECT_FALSE(says(exporter.output(), "level=error")) << exporter.output();
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Watching, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
