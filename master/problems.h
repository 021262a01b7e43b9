#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fuseecore/cluster/view.h"

namespace fusee {

// What an operator should know, in sentences; nothing if the cluster is healthy.
// `placing` says that regions are being moved or added, or are due to be.
[[nodiscard]] std::vector<std::string> find_problems(const View& view, bool placing,
                                                     uint64_t regions_to_copy);

}  // namespace fusee
