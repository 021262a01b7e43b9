#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/config/settings.h"
#include "gateway/net/tls.h"
#include "gateway/net/unix_listener.h"

namespace fusee {

// Everywhere that clients connect.
struct Listeners {
  std::vector<Listener> plain;
  std::vector<Listener> encrypted;
  std::optional<TlsContext> tls;
  std::unique_ptr<UnixListener> local;
  std::vector<std::string> names;  // of them all, in that order; never empty
};

// Throws with a message for the operator.
[[nodiscard]] Listeners open_listeners(EventLoop& loop, const Settings& settings);

// For one of several gateways that share a file: gives it a TLS port and a socket of its own.
void make_room_for_siblings(Settings& settings, uint32_t number);

}  // namespace fusee
