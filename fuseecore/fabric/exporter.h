#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "fuseecore/fabric/fabric_kind.h"
#include "fuseecore/fabric/rdma/choice.h"
#include "fuseecore/fabric/shared_memory.h"
#include "fuseecore/runtime/socket.h"

namespace fusee {

struct ExportOptions {
  FabricKind fabric = FabricKind::tcp;
  Endpoint bind{"127.0.0.1", 0};
  // The host that clients connect to, if it is not the one bound.
  std::string advertise;
  RdmaChoice rdma;
};

// What differs between fabrics on a node's side.
class Exporter {
 public:
  struct Entrance {
    Listener listener;
    std::string address;  // for NodeAddress
  };

  Exporter() = default;
  Exporter(const Exporter&) = delete;
  Exporter& operator=(const Exporter&) = delete;
  virtual ~Exporter() = default;

  virtual Entrance listen() = 0;
  // Ends the fibers that listen() started.
  virtual void stop() {}
  // The counterpart of Link::Attach: gives the member direct access, if the fabric has any.
  virtual void attach(Socket& link, uint64_t member) = 0;
  // The member's link has ended, and with it any access that depends on the link.
  virtual void unlink(uint64_t /*member*/) {}
  // Takes all access away. False if it cannot be sure that the member has lost it.
  [[nodiscard]] virtual bool detach(uint64_t member) = 0;
};

[[nodiscard]] Exporter::Entrance listen_on_tcp(EventLoop& loop, const ExportOptions& options);

[[nodiscard]] std::unique_ptr<Exporter> make_exporter(EventLoop& loop, const ExportOptions& options,
                                                      const SharedMemory& memory);

}  // namespace fusee
