#pragma once

#include <string>
#include <vector>

#include "fuseecore/fabric/rdma/choice.h"
#include "master/cli/target.h"

namespace fusee {

// The path of another of Fusee's programs, which are installed side by side.
[[nodiscard]] std::string sibling_program(const std::string& name);

void add_rdma_words(const RdmaChoice& rdma, std::vector<std::string>& command);

// Turns this process into a fusee-gateway that runs `job` on the cluster, or throws.
[[noreturn]] void become_file_job(const TargetOptions& options, const RdmaChoice& rdma,
                                  const std::vector<std::string>& job);

}  // namespace fusee
