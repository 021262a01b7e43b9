#include "fuseecore/fabric/rdma/resources.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include <cstring>
#include <system_error>

#include "fuseecore/cluster/size_text.h"

namespace fusee::rdma {
namespace {

rlimit locked_memory_limit() {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return limit;
}

void raise_locked_memory_limit() {
  rlimit limit = locked_memory_limit();
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_MEMLOCK, &limit);
}

}  // namespace

bool destroy_queue_pair(rdma_cm_id* id) {
  // rdma_destroy_qp would hide a failure.
  if (id->qp != nullptr && ibv_destroy_qp(id->qp) != 0) return false;
  id->qp = nullptr;
  return true;
}

void destroy_id(rdma_cm_id* id) {
  destroy_queue_pair(id);
  rdma_destroy_id(id);
}

void fail(const std::string& what, int error) {
  std::string message = what + ": " + std::generic_category().message(error);
  const rlim_t limit = locked_memory_limit().rlim_cur;
  if ((error == ENOMEM || error == EPERM) && limit != RLIM_INFINITY) {
    message += fmt::format(
        "; the locked-memory limit is {}. Raise it with 'ulimit -l unlimited', memlock in "
        "/etc/security/limits.conf or systemd's LimitMEMLOCK=infinity",
        format_size(limit));
  }
  throw std::runtime_error(message);
}

EventChannel open_event_channel() {
  EventChannel channel(rdma_create_event_channel());
  if (!channel) {
    fail("cannot open /dev/infiniband/rdma_cm, which 'modprobe rdma_ucm' provides");
  }
  return channel;
}

Id create_id(rdma_event_channel* channel) {
  rdma_cm_id* id = nullptr;
  if (rdma_create_id(channel, &id, nullptr, RDMA_PS_TCP) != 0) {
    fail("cannot create an RDMA connection");
  }
  return Id(id);
}

ibv_device_attr limits_of(ibv_context* device) {
  ibv_device_attr limits{};
  if (const int error = ibv_query_device(device, &limits); error != 0) {
    fail("cannot query the RDMA device", error);
  }
  return limits;
}

Registration register_memory(ibv_pd* domain, const SharedMemory& memory, unsigned remote_access) {
  const auto [base, bytes] = memory.mapping();
  const std::string failure = "cannot register " + format_size(bytes) + " with the RDMA device";
  raise_locked_memory_limit();
  if (!memory.keep_pages()) fail(failure);
  Registration registration(
      ibv_reg_mr(domain, base, bytes, IBV_ACCESS_LOCAL_WRITE | remote_access));
  if (!registration) fail(failure);
  return registration;
}

IpAddress::IpAddress(const std::string& host, uint16_t port) {
  sockaddr_in version4{.sin_family = AF_INET, .sin_port = htons(port)};
  if (inet_pton(AF_INET, host.c_str(), &version4.sin_addr) == 1) {
    std::memcpy(&storage_, &version4, sizeof(version4));
    return;
  }
  storage_ = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
  if (inet_pton(AF_INET6, host.c_str(), &storage_.sin6_addr) != 1) {
    throw std::invalid_argument("an RDMA address must be a numeric IP address");
  }
}

IpAddress::IpAddress(const sockaddr& address) {
  std::memcpy(&storage_, &address,
              address.sa_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6));
}

std::string IpAddress::host() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  sockaddr_in version4{};
  std::memcpy(&version4, &storage_, sizeof(version4));
  const void* bytes = &storage_.sin6_addr;
  if (storage_.sin6_family == AF_INET) bytes = &version4.sin_addr;
  inet_ntop(storage_.sin6_family, bytes, text.data(), text.size());
  return text.data();
}

bool IpAddress::link_local() const {
  return storage_.sin6_family == AF_INET6 && IN6_IS_ADDR_LINKLOCAL(&storage_.sin6_addr);
}

Events::Events(EventLoop& loop) : channel_(open_event_channel()), watcher_(loop, channel_->fd) {}

std::optional<Events::Event> Events::next(std::optional<Micros> deadline) {
  while (watcher_.wait(true, false, deadline) && !watcher_.interrupted()) {
    rdma_cm_event* raw = nullptr;
    if (rdma_get_cm_event(channel_.get(), &raw) != 0) {
      watcher_.mark_drained();
      continue;
    }
    Event event{raw->event, raw->status, raw->id};
    const rdma_conn_param& request = raw->param.conn;
    if (raw->event == RDMA_CM_EVENT_CONNECT_REQUEST && request.private_data_len >= sizeof(Ticket)) {
      std::memcpy(&event.ticket, request.private_data, sizeof(Ticket));
      event.read_depth = request.responder_resources;
    }
    // At once, because destroying an id blocks until its events are acknowledged.
    rdma_ack_cm_event(raw);
    return event;
  }
  return std::nullopt;
}

}  // namespace fusee::rdma
