// A cluster on tcp whose processes each have a network namespace, joined by a bridge. The bridge
// lies in a namespace of the test's own, so nothing here touches the host's network.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sched.h>

#include <deque>
#include <optional>

#include "tests/cluster/checks.h"
#include "tests/cluster/load.h"
#include "tests/support/process.h"
#include "tests/support/temp_dir.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

using Words = std::vector<std::string>;

// The hosts: the master, three nodes, a standby and two gateways.
constexpr int kMaster = 0;
constexpr int kStandby = 4;
constexpr int kFirstGateway = 5;
constexpr int kHosts = 7;
constexpr uint16_t kGatewayPort = 7000;

std::string address_of(int host) {
  return "10.77.0." + std::to_string(host + 1);
}

Descriptor this_threads_network() {
  return Descriptor(open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
}

void enter(const Descriptor& network) {
  if (setns(network.get(), CLONE_NEWNET) != 0) throw_system_error("setns");
}

class Partitions : public testing::Test {
 protected:
  void SetUp() override {
    try {
      wire_hosts();
    } catch (const std::exception& error) {
      GTEST_SKIP() << "this needs root, `ip`, and veth and bridge devices: " << error.what();
    }
    ASSERT_EQ(run({program("fusee"), "secret", dir_.file("secret")}).exit_code, 0);
    for (int host = 0; host < kHosts; ++host) {
      enter(networks_[host]);
      processes.emplace_back(command_of(host));
    }
    for (const int host : {kFirstGateway, kFirstGateway + 1}) {
      enter(networks_[host]);
      ASSERT_TRUE(wait_until([] { return answers(); })) << processes[host].output();
    }
    load.emplace(2, [this](int gateway) {
      enter(networks_[kFirstGateway + gateway]);
      return RedisClient(kGatewayPort);
    });
  }

  void TearDown() override {
    load.reset();
    if (hub_) enter(home_);
    if (!HasFailure()) return;
    for (const Process& process : processes) std::cerr << process.output();
  }

  // Packets to and from the host vanish.
  void set_plugged(int host, bool plugged) {
    ip(hub_, {"link", "set", "port" + std::to_string(host), plugged ? "master" : "nomaster"},
       plugged ? Words{"switch"} : Words{});
  }
  void set_route(int from, int to, bool open) {
    ip(networks_[from], {"route", open ? "del" : "add", "blackhole", address_of(to)});
  }

  Outcome tool(const std::string& command) {
    enter(networks_[kMaster]);
    return run({program("fusee"), command, master_flag(), secret_flag()});
  }
  void heal_and_verify() {
    EXPECT_TRUE(wait_until([&] { return has(tool("status").output, "is healthy"); }));
    load->await_progress(0);
    load->verify();
    const Outcome check = tool("check");
    EXPECT_EQ(check.exit_code, 0) << check.output;
  }

  std::deque<Process> processes;  // by host
  std::optional<Load> load;

 private:
  static Descriptor new_network() {
    if (unshare(CLONE_NEWNET) != 0) throw_system_error("unshare");
    return this_threads_network();
  }

  static void ip(const Descriptor& network, Words words, const Words& more = {}) {
    enter(network);
    words.insert(words.begin(), "ip");
    words.insert(words.end(), more.begin(), more.end());
    if (const Outcome outcome = run(words); outcome.exit_code != 0) {
      throw std::runtime_error(outcome.output);
    }
  }

  static bool answers() {
    try {
      return RedisClient(kGatewayPort).call("PING") == "+PONG\r\n";
    } catch (const std::runtime_error&) {
      return false;
    }
  }

  void wire_hosts() {
    hub_ = new_network();
    ip(hub_, {"link", "add", "switch", "up", "type", "bridge"});
    for (int host = 0; host < kHosts; ++host) {
      const Descriptor& network = networks_.emplace_back(new_network());
      const std::string path =
          "/proc/" + std::to_string(getpid()) + "/fd/" + std::to_string(network.get());
      ip(hub_, {"link", "add", "port" + std::to_string(host), "up", "master", "switch", "type",
                "veth", "peer", "name", "wire", "netns", path});
      ip(network, {"address", "add", address_of(host) + "/24", "dev", "wire"});
      for (const char* device : {"wire", "lo"}) ip(network, {"link", "set", device, "up"});
    }
  }

  static std::string master_flag() { return "--master=" + address_of(kMaster) + ":7379"; }
  std::string secret_flag() { return "--secret-file=" + dir_.file("secret"); }

  Words command_of(int host) {
    const std::string bind = "--bind=" + address_of(host);
    if (host == kMaster) {
      return {program("fusee-master"), secret_flag(), bind, "--state-file=" + dir_.file("state")};
    }
    if (host >= kFirstGateway) {
      return {program("fusee-gateway"), secret_flag(), master_flag(),
              "--port=" + std::to_string(kGatewayPort)};
    }
    Words words{program("fusee-memnode"), secret_flag(), master_flag(), bind, "--memory=64mb"};
    if (host == kStandby) words.emplace_back("--standby");
    return words;
  }

  TempDir dir_;
  Descriptor home_ = this_threads_network();
  Descriptor hub_;
  std::deque<Descriptor> networks_;
};

TEST_F(Partitions, ANodeThatIsCutOffIsReplacedAndEndsWhenItIsBack) {
  set_plugged(1, false);
  processes[kMaster].wait_for_output("removed memory node");
  load->await_progress(1);
  set_plugged(1, true);
  EXPECT_EQ(processes[1].wait(), 1);
  EXPECT_TRUE(mentions(processes[1].output(), "was removed from the cluster"));
  heal_and_verify();
}

TEST_F(Partitions, AGatewayThatReachesOnlyTheNodesIsFenced) {
  load->excuse(1);
  set_route(kFirstGateway + 1, kMaster, false);
  processes[kMaster].wait_for_output("recovered gateway");
  load->await_progress(0);
  set_route(kFirstGateway + 1, kMaster, true);
  EXPECT_EQ(processes[kFirstGateway + 1].wait(), 1);
  heal_and_verify();
}

TEST_F(Partitions, AGatewayThatAloneLosesANodeEnds) {
  load->excuse(1);
  set_route(kFirstGateway + 1, 1, false);
  EXPECT_EQ(processes[kFirstGateway + 1].wait(), 1);
  processes[kMaster].wait_for_output("recovered gateway");
  heal_and_verify();
  EXPECT_FALSE(has(processes[kMaster].output(), "removed"));
}

TEST_F(Partitions, AMasterThatIsCutOffRemovesNobody) {
  set_plugged(kMaster, false);
  processes[kFirstGateway].wait_for_output("serving without a master");
  for (const int gateway : {0, 1}) load->await_progress(gateway);
  set_plugged(kMaster, true);
  heal_and_verify();
  EXPECT_FALSE(has(processes[kMaster].output(), "removed"));
  EXPECT_FALSE(has(processes[kMaster].output(), "evicted"));
}

}  // namespace
}  // namespace fusee::test
