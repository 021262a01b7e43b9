#include "fuseecore/fabric/rdma/rdma_exporter.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/cluster/wire.h"
#include "fuseecore/fabric/rdma/ports.h"
#include "fuseecore/fabric/rdma/resources.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {
namespace {

constexpr int kConnectBacklog = 128;
constexpr int kMaxReadDepth = 128;

class RdmaExporter final : public Exporter {
 public:
  RdmaExporter(EventLoop& loop, ExportOptions options, const SharedMemory& memory)
      : loop_(loop),
        options_(std::move(options)),
        port_(find_rdma_port(options_.rdma)),
        events_(loop),
        listener_(events_.create_id()),
        acceptor_(loop) {
    if (rdma_bind_addr(listener_.get(), rdma::IpAddress(port_.address).raw()) != 0 ||
        rdma_listen(listener_.get(), kConnectBacklog) != 0) {
      rdma::fail("cannot listen for RDMA connections on " + port_.address);
    }
    ibv_context* device = listener_->verbs;
    read_depth_ =
        static_cast<uint8_t>(std::min(rdma::limits_of(device).max_qp_rd_atom, kMaxReadDepth));
    domain_.reset(rdma::created(ibv_alloc_pd(device), "a protection domain"));
    registration_ = rdma::register_memory(
        domain_.get(), memory,
        IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE | IBV_ACCESS_REMOTE_ATOMIC);
    // A queue pair must have one, though a node posts nothing.
    completions_.reset(
        rdma::created(ibv_create_cq(device, 1, nullptr, nullptr, 0), "a completion queue"));
  }

  Entrance listen() override {
    Entrance entrance = listen_on_tcp(loop_, options_);
    log_info(fmt::format("using RDMA device {} at {}", port_.device, port_.address));
    acceptor_.spawn([this] { accept_all(); });
    return entrance;
  }

  void stop() override {
    events_.interrupt();
    acceptor_.join();
  }

  void attach(Socket& link, uint64_t member) override {
    if (!detach(member)) throw std::runtime_error("its earlier queue pair cannot be destroyed");
    rdma::Offer offer{.ticket = {member, {random_word(), random_word()}},
                      .base = reinterpret_cast<uintptr_t>(registration_->addr),
                      .key = registration_->rkey,
                      .read_depth = read_depth_,
                      .port = ntohs(rdma_get_src_port(listener_.get()))};
    port_.address.copy(offer.host.data(), offer.host.size());
    grants_[member].ticket = offer.ticket;
    if (!send_record(link, offer)) throw std::runtime_error("it did not take its queue pair");
  }

  void unlink(uint64_t member) override { std::ignore = detach(member); }

  bool detach(uint64_t member) override {
    const auto grant = grants_.find(member);
    if (grant == grants_.end()) return true;
    const rdma::Id& connection = grant->second.connection;
    if (connection && !rdma::destroy_queue_pair(connection.get())) return false;
    grants_.erase(grant);
    return true;
  }

 private:
  struct Grant {
    rdma::Ticket ticket;
    // Set once the ticket is used.
    rdma::Id connection;
  };

  // A connection's other events need no answer: it ends with its link.
  void accept_all() {
    while (const std::optional<rdma::Events::Event> event = events_.next()) {
      if (event->type == RDMA_CM_EVENT_CONNECT_REQUEST) {
        answer(rdma::Id(event->id), *event);
      } else if (event->type == RDMA_CM_EVENT_DEVICE_REMOVAL && event->id == listener_.get()) {
        log_warning("RDMA device " + port_.device + " is gone; restart this node");
      }
      loop_.yield();
    }
  }

  void answer(rdma::Id connection, const rdma::Events::Event& request) {
    Grant* grant = unused_grant(request.ticket);
    if (grant != nullptr) {
      try {
        accept(connection.get(), request.read_depth);
        grant->connection = std::move(connection);
        return;
      } catch (const std::runtime_error& error) {
        log_warning(error.what());
      }
    }
    rdma_reject(connection.get(), nullptr, 0);
  }

  Grant* unused_grant(const rdma::Ticket& ticket) {
    const auto grant = grants_.find(ticket.member);
    if (grant == grants_.end() || grant->second.connection) return nullptr;
    const auto& expected = grant->second.ticket.random;
    // Takes the same time wherever they differ.
    const uint64_t difference = (expected[0] ^ ticket.random[0]) | (expected[1] ^ ticket.random[1]);
    return difference == 0 ? &grant->second : nullptr;
  }

  void accept(rdma_cm_id* connection, uint8_t read_depth) {
    ibv_qp_init_attr attributes{
        .send_cq = completions_.get(),
        .recv_cq = completions_.get(),
        .cap = {.max_send_wr = 1, .max_recv_wr = 1, .max_send_sge = 1, .max_recv_sge = 1},
        .qp_type = IBV_QPT_RC};
    rdma_conn_param reply{.responder_resources = std::min(read_depth, read_depth_)};
    if (rdma_create_qp(connection, domain_.get(), &attributes) != 0 ||
        rdma_accept(connection, &reply) != 0) {
      rdma::fail("cannot accept an RDMA connection");
    }
  }

  EventLoop& loop_;
  ExportOptions options_;
  RdmaPort port_;
  uint8_t read_depth_ = 0;
  // Each needs those before it.
  rdma::Events events_;
  rdma::Id listener_;
  rdma::Domain domain_;
  rdma::Registration registration_;
  rdma::CompletionQueue completions_;
  std::map<uint64_t, Grant> grants_;  // by member
  FiberGroup acceptor_;
};

}  // namespace

std::unique_ptr<Exporter> make_rdma_exporter(EventLoop& loop, const ExportOptions& options,
                                             const SharedMemory& memory) {
  return std::make_unique<RdmaExporter>(loop, options, memory);
}

}  // namespace fusee
