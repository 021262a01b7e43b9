#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fuseecore/cluster/view.h"
#include "fuseecore/fabric/rdma/choice.h"

namespace fusee {

struct UpOptions {
  ClusterSettings settings;
  uint32_t gateways = 1;
  uint32_t threads = 1;  // of each gateway
  uint16_t port = 6379;
  std::string bind = "127.0.0.1";
  std::string memory = "1gb";
  std::string dir;
  std::string config;
  std::optional<std::string> save;
  RdmaChoice rdma;
  bool no_restart = false;
};

// Runs a local cluster until SIGINT, SIGTERM or SHUTDOWN, and returns the exit code. Throws with a
// message for the operator if the cluster cannot start.
int run_up(const UpOptions& options);

}  // namespace fusee
