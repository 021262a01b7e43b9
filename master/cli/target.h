#pragma once

#include <string>

#include "fuseecore/cluster/master_addresses.h"
#include "fuseecore/cluster/messages.h"

namespace fusee {

// Either the directory of `fusee up`, which may be empty for the default, or the other two.
struct TargetOptions {
  std::string dir;
  std::string master;
  std::string secret_file;
};

// The cluster that a command works on. Failures throw with a message for the operator.
struct Target {
  explicit Target(const TargetOptions& options);

  // Blocks the thread. For the requests whose reply is a Status.
  [[nodiscard]] Status ask(const ControlRequest& request) const;

  MasterAddresses master;
  std::string secret;
};

}  // namespace fusee
