#include "gateway/net/listeners.h"

#include <fmt/core.h>

#include <algorithm>
#include <system_error>

#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

std::vector<Listener> listen_on_port(EventLoop& loop, const Settings& settings, uint64_t port) {
  std::vector<Listener> listeners;
  if (port == 0) return listeners;
  // The IPv6 wildcard takes IPv4 too, unless an IPv4 address is listed beside it.
  const bool lists_ipv4 = std::ranges::any_of(
      settings.bind, [](const std::string& address) { return address.find(':') == address.npos; });
  for (const std::string& address : settings.bind) {
    const bool optional = address.starts_with('-');
    Endpoint endpoint{address.substr(optional ? 1 : 0), static_cast<uint16_t>(port)};
    if (endpoint.host == "*") endpoint.host = "0.0.0.0";
    if (endpoint.host == "::*") endpoint.host = "::";
    try {
      listeners.push_back(lists_ipv4 ? Listener::in_one_family(loop, endpoint)
                                     : Listener(loop, endpoint));
    } catch (const std::system_error& error) {
      const bool may_skip = optional || error.code() == std::errc::address_family_not_supported;
      if (!may_skip || (listeners.empty() && &address == &settings.bind.back())) throw;
      log_warning(fmt::format("Skipping an address: {}", error.what()));
    }
  }
  return listeners;
}

}  // namespace

Listeners open_listeners(EventLoop& loop, const Settings& settings) {
  Listeners all;
  if (settings.tls.port != 0) all.tls.emplace(settings.tls);
  all.plain = listen_on_port(loop, settings, settings.port);
  all.encrypted = listen_on_port(loop, settings, settings.tls.port);
  for (const Listener& one : all.plain) all.names.push_back(one.local().to_string());
  for (const Listener& one : all.encrypted) all.names.push_back(one.local().to_string() + " (TLS)");
  if (!settings.unix_socket.empty()) {
    all.local =
        std::make_unique<UnixListener>(loop, settings.unix_socket, settings.unix_socket_mode);
    all.names.push_back(printable(settings.unix_socket));
  }
  if (all.names.empty()) throw std::runtime_error("port 0 needs a tls-port or a unixsocket");
  return all;
}

void make_room_for_siblings(Settings& settings, uint32_t number) {
  if (number == 0) return;
  if (!settings.unix_socket.empty()) settings.unix_socket += fmt::format(".{}", number);
  uint64_t& tls_port = settings.tls.port;
  if (tls_port == 0) return;
  const bool overlaps = settings.port != 0 && tls_port <= settings.port &&
                        settings.port <= tls_port + uint64_t{2} * number;
  tls_port += number;
  if (overlaps || tls_port > UINT16_MAX) {
    throw std::runtime_error(fmt::format(
        "gateway {0} takes --port + {0} and tls-port + {0}; choose ports that leave room for that",
        number));
  }
}

}  // namespace fusee
