#pragma once

#include <array>
#include <cstdint>

// How a client gets its queue pair. After a node has accepted a link, it sends an Offer on it. The
// client connects through the connection manager with the ticket as private data. A ticket works
// once and only while its link is open, so only a peer that proved the secret gets a queue pair.
namespace fusee::rdma {

struct Ticket {
  uint64_t member = 0;
  std::array<uint64_t, 2> random{};
};
static_assert(sizeof(Ticket) == 24);

struct Offer {
  Ticket ticket;
  uint64_t base = 0;
  uint32_t key = 0;
  // The reads and atomics that the node's device can have under way for one queue pair.
  uint16_t read_depth = 0;
  uint16_t port = 0;
  // A numeric address, padded with zeros.
  std::array<char, 48> host{};
};
static_assert(sizeof(Offer) == 88);

}  // namespace fusee::rdma
