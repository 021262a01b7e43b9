#include "gateway/bus/bus_address.h"

#include <netdb.h>
#include <sys/socket.h>

#include <array>
#include <memory>
#include <stdexcept>

#include "fuseecore/runtime/descriptor.h"

namespace fusee {

std::string address_facing(const Endpoint& peer) {
  std::string loopback = BusOptions{}.bind.host;
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_DGRAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(peer.host.c_str(), std::to_string(peer.port).c_str(), &hints, &found) != 0) {
    return loopback;
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  for (; found != nullptr; found = found->ai_next) {
    // Connecting a datagram socket only picks a route.
    const Descriptor probe(::socket(found->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    sockaddr_storage storage{};
    auto* local = reinterpret_cast<sockaddr*>(&storage);
    socklen_t length = sizeof(storage);
    std::array<char, NI_MAXHOST> host{};
    if (probe && ::connect(probe.get(), found->ai_addr, found->ai_addrlen) == 0 &&
        getsockname(probe.get(), local, &length) == 0 &&
        getnameinfo(local, length, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST) == 0) {
      return host.data();
    }
  }
  return loopback;
}

std::string advertised_address(const BusOptions& options, const Listener& listener) {
  Endpoint address = listener.local();
  if (!options.advertise.empty()) address.host = options.advertise;
  if (address.host == "0.0.0.0" || address.host == "::") {
    throw std::invalid_argument("other gateways cannot connect to " + address.host +
                                ", so --bus-advertise must name this host");
  }
  return address.to_string();
}

}  // namespace fusee
