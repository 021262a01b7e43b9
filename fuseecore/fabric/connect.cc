#include "fuseecore/fabric/connect.h"

#include "fuseecore/fabric/rdma/rdma_fabric.h"
#include "fuseecore/fabric/shm_fabric.h"
#include "fuseecore/fabric/tcp_fabric.h"

namespace fusee {
namespace {

std::unique_ptr<ClusterFabric> make_fabric(EventLoop& loop, FabricKind kind,
                                           const LinkOptions& options) {
  switch (kind) {
    case FabricKind::shm:
      return std::make_unique<ShmFabric>(loop, options);
    case FabricKind::tcp:
      return std::make_unique<TcpFabric>(loop, options);
    case FabricKind::rdma:
      return make_rdma_fabric(loop, options);
  }
  throw std::runtime_error("the cluster uses a fabric that this program does not know");
}

}  // namespace

std::unique_ptr<ClusterFabric> connect_fabric(EventLoop& loop, FabricKind kind,
                                              const LinkOptions& options,
                                              std::span<const NodeAddress> nodes) {
  std::unique_ptr<ClusterFabric> fabric = make_fabric(loop, kind, options);
  for (const NodeAddress& node : nodes) fabric->add_node(node);
  return fabric;
}

}  // namespace fusee
