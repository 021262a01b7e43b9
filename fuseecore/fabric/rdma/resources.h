#pragma once

#include <rdma/rdma_cma.h>

#include <cerrno>
#include <memory>
#include <optional>
#include <string>

#include "fuseecore/fabric/rdma/offer.h"
#include "fuseecore/fabric/shared_memory.h"
#include "fuseecore/runtime/watcher.h"

// Owners for rdma-core's handles. Failures throw std::runtime_error with a message for the
// operator.
namespace fusee::rdma {

template <auto Release>
struct Releaser {
  void operator()(auto* handle) const { Release(handle); }
};
template <typename Handle, auto Release>
using Owned = std::unique_ptr<Handle, Releaser<Release>>;

// Once this returns true, the device executes nothing more for the id's queue pair, if it had one.
// Moving the pair to the error state would not promise that.
bool destroy_queue_pair(rdma_cm_id* id);
void destroy_id(rdma_cm_id* id);

using EventChannel = Owned<rdma_event_channel, rdma_destroy_event_channel>;
using Id = Owned<rdma_cm_id, destroy_id>;
using Domain = Owned<ibv_pd, ibv_dealloc_pd>;
using Registration = Owned<ibv_mr, ibv_dereg_mr>;
using CompletionChannel = Owned<ibv_comp_channel, ibv_destroy_comp_channel>;
using CompletionQueue = Owned<ibv_cq, ibv_destroy_cq>;

// Names the locked-memory limit if that may be the cause.
[[noreturn]] void fail(const std::string& what, int error = errno);

template <typename Handle>
Handle* created(Handle* handle, const char* what) {
  if (const int error = errno; handle == nullptr) fail(std::string("cannot create ") + what, error);
  return handle;
}

[[nodiscard]] EventChannel open_event_channel();
[[nodiscard]] Id create_id(rdma_event_channel* channel);
[[nodiscard]] ibv_device_attr limits_of(ibv_context* device);
// Makes every page resident, and keeps it so.
[[nodiscard]] Registration register_memory(ibv_pd* domain, const SharedMemory& memory,
                                           unsigned remote_access);

class IpAddress {
 public:
  // Takes a numeric address; throws std::invalid_argument.
  explicit IpAddress(const std::string& host, uint16_t port = 0);
  explicit IpAddress(const sockaddr& address);

  [[nodiscard]] sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage_); }
  [[nodiscard]] std::string host() const;
  [[nodiscard]] bool link_local() const;

 private:
  // The larger of the two kinds.
  sockaddr_in6 storage_{};
};

// The connection manager's events, for one fiber. Its ids must be destroyed first.
class Events {
 public:
  struct Event {
    rdma_cm_event_type type{};
    int status = 0;
    rdma_cm_id* id = nullptr;
    // Of a connection request.
    Ticket ticket;
    uint8_t read_depth = 0;
  };

  explicit Events(EventLoop& loop);

  [[nodiscard]] Id create_id() { return rdma::create_id(channel_.get()); }
  // Nothing after interrupt() or the deadline.
  [[nodiscard]] std::optional<Event> next(std::optional<Micros> deadline = {});
  void interrupt() { watcher_.interrupt(); }

 private:
  EventChannel channel_;
  Watcher watcher_;
};

}  // namespace fusee::rdma
