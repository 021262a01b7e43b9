// Real processes are killed, paused, added and drained while clients work through two gateways.
#include <gtest/gtest.h>

#include <csignal>
#include <fstream>
#include <optional>

#include "tests/cluster/checks.h"
#include "tests/cluster/load.h"
#include "tests/support/fabrics.h"
#include "tests/support/local_cluster.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

size_t occurrences(const std::string& text, const std::string& part) {
  size_t count = 0;
  for (size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

class Failures : public testing::TestWithParam<std::string> {
 protected:
  void start(ClusterOptions options = {}) {
    options.gateways = 2;
    options.fabric = GetParam();
    options.memory = "64mb";
    cluster.emplace(options);
    load.emplace(2, [this](int gateway) { return RedisClient(cluster->port(gateway)); });
  }

  void signal(const std::string& name, int number) {
    ASSERT_EQ(kill(cluster->pid(name), number), 0);
  }

  // Does something, and waits until the cluster's log has one more such line.
  void until_logged(const std::string& text, const std::function<void()>& action) {
    const auto count = [&] { return occurrences(cluster->process().output(), text); };
    const size_t before = count();
    action();
    EXPECT_TRUE(wait_until([&] { return count() > before; })) << text;
  }
  void await_status(const std::string& text) {
    EXPECT_TRUE(wait_until([&] { return has(cluster->status(), text); })) << cluster->status();
  }
  void await_health() {
    await_status("\"healthy\": true");
    for (const int gateway : {0, 1}) {
      load->await_progress(gateway);
      load->excuse(gateway, false);
    }
  }

  Outcome tool(const std::string& command, const std::vector<std::string>& arguments = {}) {
    std::vector<std::string> words{program("fusee"), command, "--dir", cluster->dir()};
    words.insert(words.end(), arguments.begin(), arguments.end());
    return run(words);
  }
  std::vector<std::string> node_command(const std::string& flag) {
    std::string master;
    std::ifstream(cluster->dir() + "/master.address") >> master;
    return {program("fusee-memnode"),
            "--master=" + master,
            "--secret-file=" + cluster->dir() + "/cluster.secret",
            "--fabric=" + GetParam(),
            "--memory=64mb",
            flag};
  }

  void verify() {
    load->verify();
    const Outcome check = tool("check");
    EXPECT_EQ(check.exit_code, 0) << check.output << "A second check:\n" << tool("check").output;
    EXPECT_TRUE(mentions(check.output, "no problems"));
  }

  std::optional<Process> extra_node;
  std::optional<LocalCluster> cluster;
  std::optional<Load> load;
};

TEST_P(Failures, KilledGateways) {
  start();
  for (const int gateway : {0, 1, 1, 0}) {
    load->excuse(gateway);
    until_logged("recovered gateway",
                 [&] { signal("gateway-" + std::to_string(gateway), SIGKILL); });
    await_health();
  }
  verify();
}

TEST_P(Failures, APausedGatewayIsFencedAndEndsWhenItWakes) {
  start();
  load->excuse(0);
  const Descriptor paused = open_process(cluster->pid("gateway-0"));
  until_logged("recovered gateway", [&] { signal_process(paused, SIGSTOP); });
  load->await_progress(1);
  signal_process(paused, SIGCONT);
  cluster->process().wait_for_output(GetParam() == "shm" ? "gateway-0 was ended by signal 9"
                                                         : "gateway-0 exited with code 1");
  await_health();
  verify();
}

TEST_P(Failures, ATerminatedGatewayNeedsNoRecovery) {
  start();
  load->excuse(0);
  until_logged("gateway-0 exited with code 0", [&] { signal("gateway-0", SIGTERM); });
  await_health();
  EXPECT_FALSE(has(cluster->process().output(), "evicted"));
  verify();
}

TEST_P(Failures, EveryNodeIsKilledOrStoppedInTurn) {
  start();
  for (const auto& [name, number] :
       {std::pair("memnode-0", SIGKILL), {"memnode-1", SIGTERM}, {"memnode-2", SIGKILL}}) {
    until_logged("removed memory node", [&, victim = name, how = number] { signal(victim, how); });
    await_health();
  }
  verify();
}

TEST_P(Failures, APausedNodeIsReplacedAndEndsWhenItWakes) {
  start();
  until_logged("removed memory node", [&] { signal("memnode-0", SIGSTOP); });
  load->await_progress(0);
  until_logged("memnode-0 exited with code 1", [&] { signal("memnode-0", SIGCONT); });
  await_health();
  verify();
}

TEST_P(Failures, ClientsAreServedWhileTheMasterIsDeadOrPaused) {
  start();
  until_logged("took back cluster", [&] { signal("master-0", SIGKILL); });
  await_health();
  // Until the members have hung up on it, which is long after their leases.
  until_logged("serving without a master", [&] { signal("master-0", SIGSTOP); });
  for (const int gateway : {0, 1}) load->await_progress(gateway);
  until_logged("the master was stalled", [&] { signal("master-0", SIGCONT); });
  await_health();
  EXPECT_FALSE(has(cluster->process().output(), "failed"));
  verify();
}

TEST_P(Failures, AGatewayANodeAndTheMasterAtOnce) {
  start();
  load->excuse(0);
  until_logged("recovered gateway", [&] {
    for (const char* name : {"gateway-0", "memnode-1"}) signal(name, SIGKILL);
  });
  await_health();
  load->excuse(1);
  until_logged("recovered gateway", [&] {
    signal("gateway-1", SIGKILL);
    signal("memnode-0", SIGKILL);
    signal("master-0", SIGKILL);
  });
  await_health();
  verify();
}

TEST_P(Failures, AllButOneReplicaInARow) {
  start({.extra_flags = {"--no-restart"}});
  for (const char* name : {"memnode-0", "memnode-2"}) {
    until_logged("removed memory node", [&] { signal(name, SIGKILL); });
    for (const int gateway : {0, 1}) load->await_progress(gateway);
  }
  await_status("some only 1. Start another memory node");
  verify();
}

TEST_P(Failures, TheLastReplicaIsWaitedFor) {
  start({.memnodes = 2, .replicas = 1});
  until_logged("its lease ran out", [&] { signal("memnode-0", SIGSTOP); });
  until_logged("is live again", [&] { signal("memnode-0", SIGCONT); });
  await_health();
  verify();
}

TEST_P(Failures, PastTheLastReplicaKeysGiveAnErrorAndNeverNil) {
  start({.memnodes = 2, .replicas = 1, .extra_flags = {"--no-restart"}});
  load->verify();
  until_logged("the change is complete", [&] { signal("memnode-1", SIGKILL); });
  await_status("8 of 16 regions (64");
  await_status("start a new cluster");
  for (const int gateway : {0, 1}) {
    RedisClient client(cluster->port(gateway));
    EXPECT_GT(count_unreadable_keys(client), 0);
  }
  const Outcome check = tool("check");
  EXPECT_EQ(check.exit_code, 1);
  EXPECT_TRUE(mentions(check.output, "was lost"));
  // A gateway cannot hand back a seat that lay in a lost region, and says so.
  if (cluster->process().stop() != 0) {
    EXPECT_TRUE(mentions(cluster->process().output(), "fusee-gateway: every replica of this data"));
  }
}

TEST_P(Failures, ANewNodeGetsRegionsAndThePoolGrows) {
  start();
  until_logged("the pool grows to 80", [&] { extra_node.emplace(node_command("--label=new")); });
  await_health();
  EXPECT_FALSE(has(cluster->status(), "\"spare\": true"));
  // Its replicas must be good enough to stand in for others.
  until_logged("removed memory node", [&] { signal("memnode-0", SIGKILL); });
  await_health();
  verify();
}

TEST_P(Failures, ADrainedNodeEndsAndStaysAway) {
  start();
  const Outcome refused = tool("drain", {"memnode-1"});
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_TRUE(mentions(refused.output, "only 2 would be left"));
  EXPECT_TRUE(mentions(tool("drain", {"7"}).output, "no memory node is called '7'"));

  until_logged("joined", [&] { extra_node.emplace(node_command("--standby")); });
  const Outcome drained = tool("drain", {"1"});
  EXPECT_EQ(drained.exit_code, 0) << drained.output;
  EXPECT_TRUE(mentions(drained.output, "8 of 8 regions left"));
  cluster->process().wait_for_output("memnode-1 has been drained");
  await_health();
  verify();
  EXPECT_FALSE(has(cluster->status(), "memnode-1"));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Failures, testing::ValuesIn(fabrics()),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace fusee::test
