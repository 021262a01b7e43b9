#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fuseecore/cluster/view.h"

namespace fusee {

inline constexpr uint16_t kDefaultMasterPort = 7379;

struct MasterOptions {
  ClusterSettings settings;
  std::string secret;
  std::string state_file;
  std::string bind = "127.0.0.1";
  // Without one, or with zero, a restarted master takes its earlier port. A new one then takes
  // the default port, or with zero any free port.
  std::optional<uint16_t> port;
  // If set, receives HOST:PORT once the master listens.
  std::string address_file;
};

// Serves until SIGINT or SIGTERM. Throws with a message for the operator.
void run_master(const MasterOptions& options);

}  // namespace fusee
