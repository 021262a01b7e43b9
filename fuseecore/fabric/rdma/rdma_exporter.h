#pragma once

#include <memory>

#include "fuseecore/fabric/exporter.h"

namespace fusee {

// Registers the memory, and gives each member a queue pair for as long as its link is open. Throws
// std::runtime_error with a message for the operator.
[[nodiscard]] std::unique_ptr<Exporter> make_rdma_exporter(EventLoop& loop,
                                                           const ExportOptions& options,
                                                           const SharedMemory& memory);

}  // namespace fusee
