#pragma once

#include <fstream>
#include <string>
#include <vector>

#include "tests/gateway/redis_client.h"
#include "tests/support/local_cluster.h"
#include "tests/support/ports.h"

namespace fusee::test {

// The command line of a gateway that joins `cluster` by hand.
inline Args gateway_command(const LocalCluster& cluster, uint16_t port, const Args& flags = {}) {
  std::string master;
  std::ifstream(cluster.dir() + "/master.address") >> master;
  Args command{program("fusee-gateway"),
               "--master",
               master,
               "--secret-file",
               cluster.dir() + "/cluster.secret",
               "--port",
               std::to_string(port)};
  command.insert(command.end(), flags.begin(), flags.end());
  return command;
}

struct ExtraGateway {
  explicit ExtraGateway(const LocalCluster& cluster, const Args& flags = {})
      : process(gateway_command(cluster, port, flags)) {
    process.wait_for_output("Ready to accept connections");
  }

  uint16_t port = free_ports();
  Process process;
};

}  // namespace fusee::test
