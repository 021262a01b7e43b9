#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fuseecore/cluster/view.h"
#include "fuseecore/runtime/signals.h"
#include "fuseecore/runtime/socket.h"
#include "master/state_store.h"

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

// Leads the cluster until `stop`, which it triggers itself once `store` is no longer in charge.
// Rethrows a failure of the store.
void serve_cluster(EventLoop& loop, StopSignal& stop, StateStore& store, ClusterState state,
                   Listener listener, const std::string& secret);

// Throws unless the flags are those of the cluster that is stored in `place`.
void require_same_settings(const ClusterSettings& stored, const MasterOptions& options,
                           const std::string& place);

}  // namespace fusee
