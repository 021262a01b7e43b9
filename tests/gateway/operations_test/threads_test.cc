#include <csignal>
#include <future>
#include <set>

#include "tests/gateway/operations_test/security_support.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int kTeamSize = 3;

class Threads : public testing::TestWithParam<std::string> {
 protected:
  // One client for each thread, in the order of the threads' ids.
  std::vector<RedisClient> meet_every_thread() {
    std::map<std::string, RedisClient> by_member;
    for (int tries = 0; by_member.size() < kTeamSize && tries < 100; ++tries) {
      RedisClient client(cluster_.port());
      const std::string member = client.info("fusee_member_id");
      by_member.try_emplace(member, std::move(client));
    }
    std::vector<RedisClient> clients;
    clients.reserve(kTeamSize);
    for (auto& [member, client] : by_member) clients.push_back(std::move(client));
    if (clients.size() != kTeamSize) throw std::runtime_error("a thread gets no clients");
    return clients;
  }

  LocalCluster cluster_{
      {.fabric = GetParam(), .extra_flags = {"--threads", std::to_string(kTeamSize)}}};
};

// Uses what threads might share by mistake: the command table, Lua, settings and the bus.
void work_beside_others(RedisClient& client, int rounds) {
  for (int round = 0; round < rounds; ++round) {
    const auto replies = client.pipeline(
        {{"INCR", "n"},
         {"EVAL", "return redis.call('INCRBY', 'n', cjson.decode('2'))", "0"},
         {"ZINCRBY", "z", "1", "member"},
         {"PUBLISH", "news", "text"},
         {"DUMP", "z"},
         round % 10 == 0 ? Args{"CONFIG", "SET", "loglevel", "notice"} : Args{"PING"},
         round % 10 == 0 ? Args{"INFO", "everything"} : Args{"PING"}});
    for (const std::string& reply : replies) ASSERT_FALSE(reply.starts_with('-')) << reply;
  }
}

TEST_P(Threads, ServeAsOneGateway) {
  constexpr int kRounds = 40;
  std::vector<RedisClient> clients = meet_every_thread();
  std::vector<std::future<void>> running;
  running.reserve(clients.size());
  for (RedisClient& client : clients) {
    running.push_back(
        std::async(std::launch::async, work_beside_others, std::ref(client), kRounds));
  }
  for (auto& each : running) each.get();
  for (RedisClient& client : clients) {
    EXPECT_EQ(text_of(client.call("GET n")), std::to_string(3 * kRounds * kTeamSize));
    EXPECT_EQ(client.info("run_id"), clients[0].info("run_id"));
    EXPECT_TRUE(has_text(client.call("INFO commandstats"),
                         "cmdstat_zincrby:calls=" + std::to_string(kRounds * kTeamSize) + ","));
  }

  ASSERT_TRUE(clients[1].send(encode({"BLPOP", "jobs", "0"})));
  ASSERT_TRUE(wait_until([&] { return clients[0].info("blocked_clients") == "1"; }));
  EXPECT_EQ(clients[2].call("RPUSH jobs one"), ":1\r\n");
  EXPECT_TRUE(has_text(clients[1].receive(), "one"));

  ASSERT_TRUE(wait_until([&] { return clients[1].info("connected_clients") == "3"; }));
  EXPECT_EQ(clients[2].call("CONFIG SET maxclients 3"), kOk);
  EXPECT_TRUE(has_text(RedisClient(cluster_.port()).receive_until_closed(), "max number"));

  EXPECT_EQ(cluster_.process().stop(), 0) << cluster_.process().output();
  EXPECT_FALSE(has_text(cluster_.process().output(), "evicted"));
  EXPECT_FALSE(has_text(cluster_.process().output(), "Sanitizer"));
}

TEST_P(Threads, AreAllRecoveredAfterAKillAndAllEndOnShutdown) {
  for (RedisClient& client : meet_every_thread()) client.call("INCR n");
  ASSERT_EQ(kill(cluster_.pid("gateway-0"), SIGKILL), 0);
  ASSERT_TRUE(wait_until([&] {
    const std::string log = cluster_.process().output();
    return log.find("Ready to accept") != log.rfind("Ready to accept");
  }));
  EXPECT_EQ(text_of(RedisClient(cluster_.port()).call("GET n")), "3");
  const Outcome check = run({program("fusee"), "check", "--dir", cluster_.dir()});
  EXPECT_EQ(check.exit_code, 0) << check.output;

  ExtraGateway extra(cluster_, {"--threads", "2"});
  RedisClient first(extra.port);
  RedisClient second(extra.port);
  EXPECT_NE(first.info("fusee_member_id"), second.info("fusee_member_id"));
  ASSERT_TRUE(first.send(encode({"SHUTDOWN", "NOSAVE"})));
  EXPECT_EQ(second.receive_until_closed(), "");
  EXPECT_EQ(extra.process.wait(), 0) << extra.process.output();
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Threads, testing::Values("shm", "tcp"), fabric_label);

TEST(ThreadCount, OneThatCannotStartFailsTheGatewayWhileOthersWait) {
  TempDir dir;
  const uint16_t ports = free_ports(4);
  const auto port = [&](int offset) { return std::to_string(ports + offset); };
  // The second thread's bus port is the one that the first listens on for clients.
  const Outcome outcome = run({program("fusee-gateway"), "--master", "127.0.0.1:" + port(0),
                               "--secret-file", dir.write("secret", "sixteen bytes or more"),
                               "--threads", "3", "--bus-port", port(1), "--port", port(2)});
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(has_text(outcome.output, ":" + port(2)));
}

TEST(ThreadCount, IsRefusedPastTheSeats) {
  const LocalCluster cluster({.memnodes = 1, .replicas = 1, .memory = "64mb"});
  const Outcome none = run(gateway_command(cluster, free_ports(), {"--threads", "0"}));
  EXPECT_NE(none.exit_code, 0);
  EXPECT_TRUE(has_text(none.output, "--threads"));
  const TempDir dir;
  const Outcome many = run({program("fusee"), "up", "--dir", dir.path(), "--port", "0", "--memory",
                            "64mb", "--gateways", "2", "--threads", "33"});
  EXPECT_NE(many.exit_code, 0);
  EXPECT_TRUE(has_text(many.output, "--gateways can be at most 1"));
}

}  // namespace
}  // namespace fusee::test
