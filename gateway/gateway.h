#pragma once

#include <optional>
#include <string>

#include "fuseecore/cluster/session.h"
#include "gateway/bus/bus_address.h"
#include "gateway/config/settings.h"
#include "gateway/persistence/file_job.h"

namespace fusee {

struct GatewayOptions {
  SessionOptions session;
  BusOptions bus;
  Settings settings;
  std::string config_file;
  uint32_t threads = 1;
  std::string up_dir;                 // of the `fusee up` that runs this process, if one does
  std::optional<uint32_t> up_number;  // among its gateways
  std::optional<FileJob> job;
};

// Joins the cluster and does its job, or else serves until SIGINT or SIGTERM. Throws with a message
// for the operator.
void run_gateway(GatewayOptions options);

}  // namespace fusee
