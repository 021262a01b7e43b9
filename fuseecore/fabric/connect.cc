#include "fuseecore/fabric/connect.h"

#include "fuseecore/fabric/shm_fabric.h"
#include "fuseecore/fabric/tcp_fabric.h"

namespace fusee {

std::unique_ptr<Fabric> connect_fabric(EventLoop& loop, FabricKind kind, const LinkOptions& options,
                                       std::span<const NodeAddress> nodes) {
  switch (kind) {
    case FabricKind::shm:
      return std::make_unique<ShmFabric>(loop, options, nodes);
    case FabricKind::tcp:
      return std::make_unique<TcpFabric>(loop, options, nodes);
  }
  throw std::runtime_error("the cluster uses a fabric that this program does not know");
}

}  // namespace fusee
