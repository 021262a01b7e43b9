// A master and memory nodes started one by one, with the library as their client.
#include <gtest/gtest.h>

#include <csignal>
#include <deque>
#include <filesystem>
#include <optional>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/session.h"
#include "fuseecore/runtime/finally.h"
#include "tests/cluster/checks.h"
#include "tests/support/ports.h"
#include "tests/support/process.h"
#include "tests/support/temp_dir.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;
using Words = std::vector<std::string>;

constexpr Key kKey{0, "greeting"};

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

class ByHand : public testing::TestWithParam<std::string> {
 protected:
  // The nodes come first: they must wait for the master.
  void SetUp() override {
    ASSERT_EQ(run({program("fusee"), "secret", secret_file}).exit_code, 0);
    for (int i = 0; i < 2; ++i) nodes.emplace_back(node_command(secret_file));
    master.emplace(master_command() + Words{"--port", std::to_string(address.port)});
    ASSERT_TRUE(becomes_healthy()) << status() << master->output();
  }

  Words master_command() {
    return {program("fusee-master"), "--secret-file",   secret_file,
            "--state-file",          dir.file("state"), "--memnodes=2",
            "--fabric=" + GetParam()};
  }
  Words node_command(const std::string& secret) {
    return {program("fusee-memnode"), "--master", address.to_string(),
            "--secret-file",          secret,     "--memory=64mb",
            "--fabric=" + GetParam()};
  }
  std::string status() {
    return run({program("fusee"), "status", "--json", "--master", address.to_string(),
                "--secret-file", secret_file})
        .output;
  }
  bool becomes_healthy() {
    return wait_until([&] { return is_healthy(status()); });
  }
  void kill_master() {
    master->signal(SIGKILL);
    master->wait();
  }

  void with_session(const std::function<void(Session&)>& body) {
    Session session(loop, {address, read_secret_file(secret_file), "test"});
    run_finally([&] { body(session); }, [&] { session.leave(); });
  }

  TempDir dir;
  std::string secret_file = dir.file("secret");
  Endpoint address{"127.0.0.1", free_ports()};
  std::optional<Process> master;
  std::deque<Process> nodes;
  EventLoop loop;
};

TEST_P(ByHand, MembersJoinShareThePoolAndLeave) {
  loop.run([&] {
    with_session([&](Session& first) {
      EXPECT_EQ(first.replicas(), 2U);
      EXPECT_EQ(first.fabric_name(), GetParam());
      const uint64_t epoch = first.epoch();
      with_session([&](Session& second) {
        EXPECT_NE(second.member_id(), first.member_id());
        EXPECT_TRUE(second.client().insert(kKey, "hello"));
      });
      EXPECT_EQ(first.client().search(kKey), "hello");
      EXPECT_TRUE(wait_until([&] { return first.epoch() >= epoch + 2; }));
      EXPECT_TRUE(
          wait_until([&] { return !has(status(), "\"memory\": {\n    \"used_bytes\": 0,"); }));
    });
  });
  EXPECT_TRUE(mentions(status(), "\"gateways\": []"));
  EXPECT_TRUE(becomes_healthy());
  for (Process& node : nodes) EXPECT_EQ(node.stop(), 0) << node.output();
  EXPECT_EQ(master->stop(), 0) << master->output();
}

TEST_P(ByHand, ABlockedLoopKeepsItsLeaseWhileAPausedNodeLosesIt) {
  loop.run([&] {
    with_session([&](Session&) {
      // A whole lease passes while this thread serves no fiber.
      nodes[0].signal(SIGSTOP);
      master->wait_for_output("removed memory node");
      EXPECT_FALSE(is_healthy(status()));
      nodes[0].signal(SIGCONT);
      EXPECT_EQ(nodes[0].wait(), 1);
      EXPECT_TRUE(mentions(nodes[0].output(), "was removed from the cluster"));
    });
  });
  EXPECT_FALSE(has(master->output(), "(test) failed")) << master->output();
}

TEST_P(ByHand, ARestartedMasterTakesItsClusterBack) {
  loop.run([&] {
    with_session([&](Session& session) {
      kill_master();
      EXPECT_TRUE(mentions(status(), "the master cannot be reached"));
      EXPECT_TRUE(session.client().insert(kKey, "no master"));
      master.emplace(master_command());
      for (Process& node : nodes) node.wait_for_output("the master is back");
      EXPECT_TRUE(becomes_healthy());
      with_session([&](Session& later) {
        EXPECT_EQ(later.cluster_id(), session.cluster_id());
        EXPECT_GT(later.member_id(), session.member_id());
        EXPECT_EQ(later.client().search(kKey), "no master");
      });
    });
  });
}

TEST_P(ByHand, AMasterWithoutTheStateRefusesTheOldMembers) {
  kill_master();
  const Outcome other_flags = run(master_command() + Words{"--replicas=1"});
  EXPECT_EQ(other_flags.exit_code, 1);
  EXPECT_TRUE(mentions(other_flags.output, "--memnodes 2 --replicas 2"));

  std::filesystem::remove(dir.file("state"));
  master.emplace(master_command() + Words{"--port", std::to_string(address.port)});
  for (Process& node : nodes) node.wait_for_output("restart it with this cluster's --state-file");
  EXPECT_TRUE(mentions(status(), "the pool needs 2 memory nodes and has 0"));
}

TEST_P(ByHand, WrongSecretsAndGarbageAreRefusedWhileServiceGoesOn) {
  const std::string secret = read_secret_file(secret_file);
  const Outcome intruder = run(node_command(dir.write("other", "some other long secret")));
  EXPECT_EQ(intruder.exit_code, 1);
  EXPECT_TRUE(mentions(intruder.output, "has a different cluster secret"));

  loop.run([&] {
    with_session([&](Session& session) {
      for (const bool proven : {false, true}) {
        for (const std::string& garbage :
             {std::string(64, '\xff'), std::string("\x3c\0\0\0", 4) + std::string(60, '{')}) {
          Socket socket = Socket::connect(loop, address, 10s);
          if (proven) handshake_as_client(socket, Service::master, secret, "the master");
          EXPECT_TRUE(socket.write_all(garbage));
          std::string reply(41, '\0');
          EXPECT_FALSE(socket.read_all(reply));
        }
      }
      EXPECT_TRUE(session.client().insert(kKey, "still here"));
    });
  });
  EXPECT_TRUE(becomes_healthy());
  EXPECT_FALSE(has(master->output() + nodes[0].output() + status(), secret));
}

TEST_P(ByHand, TheFirstGatewayToJoinRepairsAPoolWithADeadNode) {
  nodes[1].signal(SIGKILL);
  EXPECT_TRUE(wait_until([&] { return has(status(), "Recovery needs a gateway"); }));
  loop.run([&] {
    with_session([](Session& session) { EXPECT_TRUE(session.client().insert(kKey, "one copy")); });
  });
  EXPECT_TRUE(mentions(status(), "\"phase\": \"running\""));
  EXPECT_TRUE(mentions(status(), "Start another memory node"));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, ByHand, testing::Values("shm", "tcp"),
                         [](const auto& test) { return test.param; });

TEST(Secret, IsPrivateAndNeverOverwritten) {
  const TempDir dir;
  const Words command{program("fusee"), "secret", dir.file("secret")};
  ASSERT_EQ(run(command).exit_code, 0);
  const std::string secret = read_secret_file(dir.file("secret"));
  EXPECT_EQ(secret.size(), 64U);
  EXPECT_EQ(std::filesystem::status(dir.file("secret")).permissions(),
            std::filesystem::perms{0600});
  EXPECT_EQ(run(command).exit_code, 1);
  EXPECT_EQ(read_secret_file(dir.file("secret")), secret);
}

TEST(Secret, MustExistAndBeLongEnough) {
  TempDir dir;
  EXPECT_THROW(read_secret_file(dir.file("missing")), std::runtime_error);
  EXPECT_THROW(read_secret_file(dir.write("short", "short\n")), std::runtime_error);
  EXPECT_THROW(read_secret_file(dir.write("long", std::string(5000, 'x'))), std::runtime_error);
}

}  // namespace
}  // namespace fusee::test
