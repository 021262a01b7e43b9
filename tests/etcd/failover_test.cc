// Three masters on a three-member etcd, with real nodes and a real gateway.
#include <gtest/gtest.h>

#include <array>
#include <csignal>

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/secret.h"
#include "tests/cluster/checks.h"
#include "tests/etcd/etcd_cluster.h"
#include "tests/gateway/redis_client.h"
#include "tests/support/ports.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

constexpr int kMasters = 3;
constexpr int kCounters = 50;

class EtcdFailover : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(run({program("fusee"), "secret", secret_file}).exit_code, 0);
    for (int i = 0; i < kMasters; ++i) masters[i].emplace(master_command(i));
    for (int i = 0; i < 3; ++i) start_node();
    gateway.emplace(member_command("fusee-gateway", "--port=" + std::to_string(gateway_port)));
    ASSERT_TRUE(becomes_healthy_with(4));
    ASSERT_TRUE(wait_until([&] { return connect(); })) << logs();
    count();
  }

  [[nodiscard]] Endpoint address(int master) const {
    return {"127.0.0.1", static_cast<uint16_t>(first_port + master)};
  }
  [[nodiscard]] std::string addresses() const {
    return address(0).to_string() + "," + address(1).to_string() + "," + address(2).to_string();
  }
  Args master_command(int master, const std::string& replicas = "--replicas=2") {
    return {program("fusee-master"),
            "--secret-file=" + secret_file,
            "--etcd=" + etcd.endpoints(),
            "--etcd-prefix=/test/",
            "--port=" + std::to_string(address(master).port),
            replicas};
  }
  Args member_command(const std::string& name, const std::string& flag) {
    return {program(name), "--secret-file=" + secret_file, "--master=" + addresses(), flag};
  }
  void start_node() { nodes.emplace_back(member_command("fusee-memnode", "--memory=64mb")); }
  static void kill(Process& process) {
    process.signal(SIGKILL);
    process.wait();
  }

  bool connect() {
    try {
      client.emplace(gateway_port);
    } catch (const std::runtime_error&) {
      return false;
    }
    return true;
  }
  // Every counter must have every earlier increment exactly once.
  void count() {
    ++rounds;
    for (int i = 0; i < kCounters; ++i) {
      const std::string key = "counter:" + std::to_string(i);
      ASSERT_EQ(integer_of(client->call("INCR " + key)), rounds) << logs();
      ASSERT_EQ(text_of(client->call("GET " + key)), std::to_string(rounds));
    }
  }

  // Leaves the answer in `status`, or else the reason in `refusal`.
  bool ask(const std::string& where) {
    try {
      loop.run([&] {
        status = MasterConnection(loop, MasterAddresses::parse(where),
                                  read_secret_file(secret_file), kHandshakeLimit)
                     .ask<Status>(AskStatus{});
      });
    } catch (const std::runtime_error& error) {
      refusal = error.what();
      return false;
    }
    return true;
  }
  testing::AssertionResult becomes_healthy_with(size_t members) {
    const bool healthy = wait_until([&] {
      return ask(addresses()) && status.problems.empty() && status.view.members.size() == members;
    });
    return healthy ? testing::AssertionSuccess() : testing::AssertionFailure() << logs();
  }
  int leader() {
    const std::string name = etcd.get("/test/leader").value_or(etcd::Entry{}).value;
    return Endpoint::parse(name).port - first_port;
  }
  std::string logs() {
    std::string all = refusal + "\n";
    for (const std::string& problem : status.problems) all += problem + "\n";
    for (const std::optional<Process>& master : masters) all += master->output();
    for (const Process& node : nodes) all += node.output();
    return all + gateway->output();
  }

  EtcdCluster etcd{3};
  TempDir dir;
  std::string secret_file = dir.file("secret");
  uint16_t first_port = free_ports(kMasters);
  uint16_t gateway_port = free_ports();
  std::array<std::optional<Process>, kMasters> masters;
  std::deque<Process> nodes;
  std::optional<Process> gateway;
  std::optional<RedisClient> client;
  int rounds = 0;
  EventLoop loop;
  Status status;
  std::string refusal;
};

TEST_F(EtcdFailover, AKilledLeadersSuccessorRepairsAKilledNode) {
  const View before = status.view;
  kill(*masters[leader()]);
  count();
  ASSERT_TRUE(becomes_healthy_with(4));
  EXPECT_EQ(status.view.cluster_id, before.cluster_id);
  EXPECT_EQ(status.view.members, before.members);
  EXPECT_GT(status.view.epoch, before.epoch);

  kill(nodes[0]);
  count();
  start_node();
  ASSERT_TRUE(becomes_healthy_with(4));
  EXPECT_GT(status.view.step, before.epoch);
  // Two replicas survive a second loss only if the first was made good.
  kill(nodes[1]);
  count();
}

TEST_F(EtcdFailover, ALeaderKilledInTheMiddleOfARepairIsSucceeded) {
  count();
  Process& first = *masters[leader()];
  // The repair cannot get past its first step while the gateway is stopped.
  gateway->signal(SIGSTOP);
  kill(nodes[0]);
  first.wait_for_output("removed memory node");
  kill(first);
  gateway->signal(SIGCONT);
  count();
  start_node();
  ASSERT_TRUE(becomes_healthy_with(4));
  kill(nodes[1]);
  count();
}

TEST_F(EtcdFailover, APausedLeaderWakesAsAStandby) {
  const View before = status.view;
  const int paused = leader();
  std::optional<MasterConnection> early;
  loop.run([&] {
    early.emplace(loop, address(paused), read_secret_file(secret_file), kHandshakeLimit);
    early->ask<Status>(AskStatus{});
  });
  masters[paused]->signal(SIGSTOP);
  count();
  ASSERT_TRUE(becomes_healthy_with(4));
  const int successor = leader();
  EXPECT_NE(successor, paused);

  // This request is the first thing that it sees on waking.
  loop.run([&] {
    early->send(AskStatus{});
    masters[paused]->signal(SIGCONT);
    EXPECT_THROW(early->receive<Status>(), Unavailable);
  });
  EXPECT_TRUE(wait_until([&] {
    EXPECT_FALSE(ask(address(paused).to_string()));
    return has(refusal, "stands by: the leader is " + address(successor).to_string());
  })) << logs();
  count();

  EXPECT_EQ(masters[kMasters - paused - successor]->stop(), 0);
  EXPECT_EQ(masters[successor]->stop(), 0);
  ASSERT_TRUE(becomes_healthy_with(4));
  EXPECT_EQ(leader(), paused);
  EXPECT_EQ(status.view.members, before.members);
  count();
}

TEST_F(EtcdFailover, MembersJoinWithOneEtcdMemberKilled) {
  kill(etcd.members().front());
  count();
  start_node();
  ASSERT_TRUE(becomes_healthy_with(5));
  count();
  const Outcome outcome = run({program("fusee"), "status", "--json", "--master", addresses(),
                               "--secret-file", secret_file});
  EXPECT_TRUE(is_healthy(outcome.output)) << outcome.output;

  const std::string state = etcd.get("/test/state").value_or(etcd::Entry{}).value;
  EXPECT_TRUE(mentions(state, status.view.members.back().profile.address));
  EXPECT_FALSE(has(state, read_secret_file(secret_file)));
}

TEST_F(EtcdFailover, RequestsGoOnWithNoMaster) {
  const View before = status.view;
  for (std::optional<Process>& master : masters) kill(*master);
  // By the time that the leader's key expires, so has the gateway's lease.
  EXPECT_TRUE(wait_until([&] {
    count();
    return HasFailure() || !etcd.get("/test/leader");
  }));
  count();

  const Outcome mistaken = run(master_command(0, "--replicas=3"));
  EXPECT_EQ(mistaken.exit_code, 1);
  EXPECT_TRUE(mentions(mistaken.output, "/test/state describes a cluster with"));
  masters[2].emplace(master_command(2));
  ASSERT_TRUE(becomes_healthy_with(4));
  EXPECT_EQ(status.view.members, before.members);
  count();
}

}  // namespace
}  // namespace fusee::test
