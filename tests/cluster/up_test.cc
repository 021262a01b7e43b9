// `fusee up` and `fusee status`, as a user runs them.
#include <gtest/gtest.h>
#include <poll.h>

#include <csignal>
#include <filesystem>

#include "fuseecore/runtime/socket.h"
#include "tests/cluster/checks.h"
#include "tests/support/local_cluster.h"
#include "tests/support/ports.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

std::string ping(uint16_t port) {
  std::string reply(7, '\0');
  EventLoop loop;
  loop.run([&] {
    Socket socket = Socket::connect(loop, {"127.0.0.1", port}, 10s);
    EXPECT_TRUE(socket.write_all("PING\r\n") && socket.read_all(reply));
  });
  return reply;
}

std::vector<Descriptor> open_children(const LocalCluster& cluster) {
  std::vector<Descriptor> children;
  for (const fs::directory_entry& entry : fs::directory_iterator(cluster.dir())) {
    const fs::path& file = entry.path();
    if (file.extension() == ".pid") children.push_back(open_process(cluster.pid(file.stem())));
  }
  return children;
}

bool ends_within(const Descriptor& process, std::chrono::milliseconds limit) {
  pollfd ended{.fd = process.get(), .events = POLLIN};
  return poll(&ended, 1, static_cast<int>(limit.count())) == 1;
}

bool becomes_healthy(const LocalCluster& cluster) {
  return wait_until([&] { return is_healthy(cluster.status()); });
}

class UpOnFabric : public testing::TestWithParam<std::string> {};

TEST_P(UpOnFabric, ServesWhenReadyAndEndsEverythingOnCtrlC) {
  LocalCluster cluster({.gateways = 2, .fabric = GetParam()});
  EXPECT_EQ(ping(cluster.port(0)), "+PONG\r\n");
  EXPECT_EQ(ping(cluster.port(1)), "+PONG\r\n");
  EXPECT_TRUE(becomes_healthy(cluster));
  const std::string text = run({program("fusee"), "status", "--dir", cluster.dir()}).output;
  EXPECT_TRUE(mentions(text, "fabric " + GetParam() + ", replicas 3"));
  EXPECT_TRUE(mentions(text, "memnode-2"));
  EXPECT_EQ(fs::status(cluster.dir() + "/cluster.secret").permissions(), fs::perms{0600});

  const std::vector<Descriptor> children = open_children(cluster);
  EXPECT_EQ(children.size(), 6U);
  cluster.process().signal(SIGINT);
  EXPECT_EQ(cluster.process().wait(), 0);
  for (const Descriptor& child : children) EXPECT_TRUE(ends_within(child, 0ms));
  EXPECT_TRUE(open_children(cluster).empty());
  const std::string log = cluster.process().output();
  EXPECT_TRUE(mentions(log, ") stopped"));
  EXPECT_LT(log.rfind(") left"), log.find(") stopped")) << "gateways must go first";
  EXPECT_TRUE(mentions(cluster.status(), "no cluster runs in"));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, UpOnFabric, testing::Values("shm", "tcp"),
                         [](const auto& test) { return test.param; });

TEST(Up, ChildrenDieWithItAndItsDirectoryStartsAfresh) {
  LocalCluster cluster;
  const std::vector<Descriptor> children = open_children(cluster);
  cluster.process().signal(SIGKILL);
  cluster.process().wait();
  for (const Descriptor& child : children) EXPECT_TRUE(ends_within(child, 30s));

  Process again({program("fusee"), "up", "--dir", cluster.dir(), "--memnodes=2", "--gateways=0"});
  again.wait_for_output("replicas: 2");
  EXPECT_TRUE(becomes_healthy(cluster));
  EXPECT_EQ(open_children(cluster).size(), 3U);
  EXPECT_EQ(again.stop(), 0);
}

TEST(Up, RestartsTheMasterWhichTakesTheClusterBack) {
  LocalCluster cluster;
  const pid_t first = cluster.pid("master-0");
  kill(first, SIGKILL);
  cluster.process().wait_for_output("started master-0 again");
  EXPECT_NE(cluster.pid("master-0"), first);
  cluster.process().wait_for_output("took back cluster");
  EXPECT_TRUE(becomes_healthy(cluster));
  EXPECT_EQ(ping(cluster.port()), "+PONG\r\n");
}

TEST(Up, ARestartedNodeStaysEmptyUntilThereIsAGateway) {
  LocalCluster cluster({.gateways = 0});
  kill(cluster.pid("memnode-1"), SIGKILL);
  EXPECT_TRUE(wait_until([&] { return has(cluster.status(), "\"spare\": true"); }));
  EXPECT_TRUE(mentions(cluster.status(), "Recovery needs a gateway"));
  EXPECT_TRUE(mentions(cluster.status(), "\"healthy\": false"));
}

TEST(Up, NoRestartLeavesTheDeadAndEndsWithTheLast) {
  LocalCluster cluster(
      {.gateways = 0, .memnodes = 1, .replicas = 1, .extra_flags = {"--no-restart"}});
  kill(cluster.pid("memnode-0"), SIGKILL);
  cluster.process().wait_for_output("memnode-0 was ended by signal 9");
  EXPECT_THROW(std::ignore = cluster.pid("memnode-0"), std::runtime_error);
  kill(cluster.pid("master-0"), SIGKILL);
  EXPECT_EQ(cluster.process().wait(), 1);
}

TEST(Up, RefusesADirectoryInUseAndLeavesItsClusterAlone) {
  const LocalCluster cluster({.gateways = 0});
  const Outcome second = run({program("fusee"), "up", "--gateways=0", "--dir", cluster.dir()});
  EXPECT_EQ(second.exit_code, 1);
  EXPECT_TRUE(mentions(second.output, "is in use by another `fusee up`"));
  EXPECT_TRUE(becomes_healthy(cluster));
}

TEST(Up, ExplainsBadFlagsAndKeepsTheUsersFiles) {
  TempDir dir;
  const std::string own_file = dir.write("gateway-of-mine.pid", "1");
  EventLoop loop;
  const Listener taken(loop, {"127.0.0.1", free_ports()});
  const std::vector<std::pair<std::string, std::string>> cases{
      {"--replicas=4", "--replicas 4 needs at least as many memory nodes, but --memnodes is 3"},
      {"--replicas=0", "--replicas must be between 1 and 5"},
      {"--memnodes=0", "--memnodes must be between"},
      {"--memnodes=-1", "--memnodes"},
      {"--memory=lots", "'lots' is not a size"},
      {"--memory=1mb", "--memory must be between 16mb"},
      {"--gateways=1000", "--gateways can be at most 256"},
      {"--rdma-device=rxe0", "need --fabric rdma"},
      {"--fabric=pigeon", "there is no fabric 'pigeon'"},
      {"--config=" + dir.file("missing"), "--config: cannot read"},
      {"--gateways=1", "Address already in use; choose another --port"},
  };
  for (const auto& [flag, words] : cases) {
    const Outcome outcome = run({program("fusee"), "up", "--dir", dir.path(), "--port",
                                 std::to_string(taken.local().port), flag});
    EXPECT_NE(outcome.exit_code, 0) << flag;
    EXPECT_TRUE(mentions(outcome.output, words));
  }
  EXPECT_TRUE(fs::exists(own_file));
}

TEST(Up, GivesUpIfTheGatewaysCannotReadTheirSettings) {
  TempDir dir;
  const Outcome outcome =
      run({program("fusee"), "up", "--dir", dir.path(), "--port", std::to_string(free_ports()),
           "--config", dir.write("bad.conf", "no-such-directive \"unbalanced\n")});
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(mentions(outcome.output, "bad.conf:1: unbalanced quotes"));
  EXPECT_TRUE(mentions(outcome.output, "the cluster did not start"));
  EXPECT_FALSE(fs::exists(dir.file("master-0.pid")));
}

}  // namespace
}  // namespace fusee::test
