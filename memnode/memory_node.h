#pragma once

#include <cstdint>
#include <string>

#include "fuseecore/fabric/exporter.h"

namespace fusee {

struct MemoryNodeOptions {
  Endpoint master;
  std::string secret;
  std::string label;
  uint64_t memory_bytes = 0;
  ExportOptions network;
};

// Exports memory to the cluster until SIGINT or SIGTERM. Throws with a message for the operator.
void run_memory_node(const MemoryNodeOptions& options);

}  // namespace fusee
