#pragma once

#include <string>
#include <vector>

#include "fuseecore/fabric/fabric_kind.h"
#include "fuseecore/fabric/rdma/choice.h"

namespace fusee {

// One IP address of an RDMA device, or a device that has none.
struct RdmaPort {
  std::string device;
  std::string address;
  bool active = false;
  bool atomics = false;
};

// The first usable port that the choice allows. Throws std::runtime_error with cause and cure.
[[nodiscard]] RdmaPort choose_rdma_port(std::vector<RdmaPort> ports, const RdmaChoice& choice);
// The same among this host's ports, IPv4 first.
[[nodiscard]] RdmaPort find_rdma_port(const RdmaChoice& choice);

// Throws if the fabric is rdma and no port is usable, or if it is not and a port was chosen.
void check_rdma_choice(FabricKind fabric, const RdmaChoice& choice);

}  // namespace fusee
