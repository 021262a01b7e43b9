#pragma once

#include <string>

#include "fuseecore/cluster/session.h"
#include "gateway/bus/bus_address.h"
#include "gateway/config/settings.h"

namespace fusee {

struct GatewayOptions {
  SessionOptions session;
  BusOptions bus;
  Settings settings;
  std::string config_file;
};

// Joins the cluster and serves until SIGINT or SIGTERM. Throws with a message for the operator.
void run_gateway(GatewayOptions options);

}  // namespace fusee
