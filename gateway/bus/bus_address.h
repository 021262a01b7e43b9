#pragma once

#include <string>

#include "fuseecore/runtime/socket.h"

namespace fusee {

struct BusOptions {
  Endpoint bind{"127.0.0.1", 0};
  std::string advertise;  // the host that other gateways are told, if not the one that is bound
};

// This host's address on the way to `peer`, found without sending anything. It is loopback if the
// peer is on loopback, or if there is no route.
[[nodiscard]] std::string address_facing(const Endpoint& peer);

// Throws std::invalid_argument if other gateways could not connect to it.
[[nodiscard]] std::string advertised_address(const BusOptions& options, const Listener& listener);

}  // namespace fusee
