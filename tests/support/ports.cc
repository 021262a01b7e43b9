#include "tests/support/ports.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "fuseecore/runtime/descriptor.h"

namespace fusee::test {
namespace {

constexpr int kFirstPort = 20000;
constexpr int kPortCount = 12000;

template <typename Address>
Descriptor bind_to(int family, const Address& address) {
  Descriptor socket(::socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0) {
    return {};
  }
  return socket;
}

// An abstract socket name serves as a lock that the kernel releases when the process ends.
bool claim(int port) {
  static std::vector<Descriptor> claims;
  sockaddr_un name{.sun_family = AF_UNIX};
  ("fusee-test-port-" + std::to_string(port)).copy(&name.sun_path[1], sizeof(name.sun_path) - 1);
  Descriptor lock = bind_to(AF_UNIX, name);
  const sockaddr_in address{.sin_family = AF_INET,
                            .sin_port = htons(static_cast<uint16_t>(port)),
                            .sin_addr = {htonl(INADDR_LOOPBACK)}};
  if (!lock || !bind_to(AF_INET, address)) return false;
  claims.push_back(std::move(lock));
  return true;
}

}  // namespace

uint16_t free_ports(int count) {
  std::random_device random;
  for (int attempt = 0; attempt < 200; ++attempt) {
    const int first = kFirstPort + static_cast<int>(random() % (kPortCount - count));
    int claimed = 0;
    while (claimed < count && claim(first + claimed)) ++claimed;
    if (claimed == count) return static_cast<uint16_t>(first);
  }
  throw std::runtime_error("no free ports");
}

}  // namespace fusee::test
