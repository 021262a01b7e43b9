#pragma once

#include <memory>

#include "fuseecore/fabric/connect.h"

namespace fusee {

// Verbs go to the device, on one queue pair per node; only calls use the links. A node's queue pair
// and its link end together. Throws std::runtime_error if this host has no usable device.
[[nodiscard]] std::unique_ptr<ClusterFabric> make_rdma_fabric(EventLoop& loop,
                                                              const LinkOptions& options);

}  // namespace fusee
