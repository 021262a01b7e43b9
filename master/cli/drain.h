#pragma once

#include <string>

#include "master/cli/target.h"

namespace fusee {

// Has the node with this number or label emptied, and prints the progress until it has left.
// Throws if the master refuses, or if the drain does not finish.
int run_drain(const TargetOptions& options, const std::string& node);

}  // namespace fusee
