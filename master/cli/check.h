#pragma once

#include "fuseecore/fabric/rdma/choice.h"
#include "master/cli/target.h"

namespace fusee {

// Joins as a client, checks the whole pool and prints what it found. Returns 0 if all is well.
int run_check(const TargetOptions& options, const RdmaChoice& rdma);

}  // namespace fusee
