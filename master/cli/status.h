#pragma once

#include "master/cli/target.h"

namespace fusee {

// Prints the cluster's state. Returns 0 if the master answered, whether healthy or not.
int run_status(const TargetOptions& options, bool json);

}  // namespace fusee
