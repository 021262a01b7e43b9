#include "tests/support/local_cluster.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <stdexcept>

#include "tests/support/ports.h"

namespace fusee::test {
namespace {

std::vector<std::string> up_command(const ClusterOptions& options, const std::string& dir,
                                    uint16_t port) {
  std::vector<std::string> command{program("fusee"),
                                   "up",
                                   "--dir=" + dir,
                                   "--port=" + std::to_string(port),
                                   "--gateways=" + std::to_string(options.gateways),
                                   "--memnodes=" + std::to_string(options.memnodes),
                                   "--replicas=" + std::to_string(options.replicas),
                                   "--fabric=" + options.fabric,
                                   "--memory=" + options.memory};
  command.insert(command.end(), options.extra_flags.begin(), options.extra_flags.end());
  if (options.save) command.insert(command.end(), {"--save", *options.save});
  // For slow machines, unless the test has its own lease.
  const char* lease = std::getenv("FUSEE_TEST_LEASE_MS");  // NOLINT(concurrency-mt-unsafe)
  const auto sets_lease = [](const std::string& flag) { return flag.starts_with("--lease-ms"); };
  if (lease != nullptr && std::ranges::none_of(command, sets_lease)) {
    command.push_back(std::string("--lease-ms=") + lease);
  }
  return command;
}

}  // namespace

LocalCluster::LocalCluster(const ClusterOptions& options)
    : first_port_(free_ports(std::max(options.gateways, 1))),
      up_(up_command(options, dir_.path(), first_port_)) {
  up_.wait_for_output("Fusee is ready");
}

LocalCluster::~LocalCluster() {
  try {
    // A child that ends badly, as it does after a sanitizer's report, makes this fail.
    if (up_.running()) {
      EXPECT_EQ(up_.stop(), 0) << "the cluster did not stop cleanly";
    }
  } catch (const std::exception& error) {
    ADD_FAILURE() << error.what();
  }
  if (testing::Test::HasFailure()) std::cerr << "The cluster's log:\n" << up_.output();
}

uint16_t LocalCluster::port(int gateway) const {
  return static_cast<uint16_t>(first_port_ + gateway);
}

std::string LocalCluster::status() const {
  return run({program("fusee"), "status", "--dir", dir(), "--json"}).output;
}

pid_t LocalCluster::pid(const std::string& name) const {
  pid_t number = 0;
  std::ifstream(dir_.file(name + ".pid")) >> number;
  if (number <= 0) throw std::runtime_error(name + " has no pid file");
  return number;
}

}  // namespace fusee::test
