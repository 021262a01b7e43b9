#pragma once

#include <cstdint>
#include <string>

#include "fuseecore/cluster/master_addresses.h"
#include "fuseecore/fabric/exporter.h"

namespace fusee {

struct MemoryNodeOptions {
  MasterAddresses master;
  std::string secret;
  std::string label;
  uint64_t memory_bytes = 0;
  bool standby = false;
  ExportOptions network;
};

enum class NodeEnd : uint8_t { stopped, drained };

// Exports memory to the cluster until SIGINT or SIGTERM, or until it has been drained. Throws with
// a message for the operator, as when the master has removed it.
NodeEnd run_memory_node(const MemoryNodeOptions& options);

}  // namespace fusee
