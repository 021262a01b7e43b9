#include "gateway/net/server.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/config/shared_settings.h"

namespace fusee {
namespace {

constexpr Micros kHousekeepingInterval = std::chrono::seconds(1);
constexpr Micros kDrainLimit = std::chrono::seconds(3);
constexpr int kAcceptsPerTurn = 64;

// The kernel drops a peer that stays silent for about twice `seconds`.
void keep_alive(const Socket& socket, uint64_t seconds) {
  if (seconds == 0) return;
  constexpr int kProbes = 3;
  constexpr uint64_t kKernelMaxSeconds = 32767;
  const auto set = [&](int level, int option, int value) {
    setsockopt(socket.descriptor(), level, option, &value, sizeof(value));
  };
  const auto idle = static_cast<int>(std::min(seconds, kKernelMaxSeconds));
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, idle);
  set(IPPROTO_TCP, TCP_KEEPINTVL, std::max(idle / kProbes, 1));
  set(IPPROTO_TCP, TCP_KEEPCNT, kProbes);
}

}  // namespace

Server::Server(GatewayState& gateway, Listeners listeners)
    : gateway_(gateway),
      listeners_(std::move(listeners)),
      connection_ended_(gateway.scheduler),
      next_id_((gateway.session.member_id() << kClientCountBits) + 1) {
  gateway.shared_settings->watch([this] { renew_tls(); });
}

void Server::run(StopSignal& stop) {
  FiberGroup acceptors(gateway_.scheduler);
  for (Listener& listener : listeners_.plain) {
    acceptors.spawn([&] { accept_from(listener, Entrance::plain); });
  }
  for (Listener& listener : listeners_.encrypted) {
    acceptors.spawn([&] { accept_from(listener, Entrance::encrypted); });
  }
  if (listeners_.local)
    acceptors.spawn([&] { accept_from(*listeners_.local, Entrance::unix_socket); });
  for (const std::string& name : listeners_.names)
    log_info("Ready to accept connections on " + name);
  while (!stop.wait_for(kHousekeepingInterval)) housekeep();
  for (Listener& listener : listeners_.plain) listener.close();
  for (Listener& listener : listeners_.encrypted) listener.close();
  if (listeners_.local) listeners_.local->close();
  acceptors.join();
  listeners_ = {};
  drain();
}

template <typename AnyListener>
void Server::accept_from(AnyListener& listener, Entrance entrance) {
  for (uint64_t count = 1; std::optional<Socket> socket = listener.accept(); ++count) {
    admit(std::move(*socket), entrance);
    if (count % kAcceptsPerTurn == 0) gateway_.scheduler.yield();
  }
}

// Connections that are open keep the context that they began with.
void Server::renew_tls() {
  const uint64_t version = gateway_.shared_settings->version_of("tls-");
  if (!listeners_.tls || std::exchange(tls_version_, version) == version) return;
  try {
    listeners_.tls = TlsContext(gateway_.settings.tls);
  } catch (const std::runtime_error& error) {
    log_warning(fmt::format("Keeping the earlier TLS settings: {}", error.what()));
  }
}

void Server::admit(Socket socket, Entrance entrance) {
  const bool encrypted = entrance == Entrance::encrypted;
  if (connections_.size() >= gateway_.settings.max_clients) {
    if (!encrypted) std::ignore = socket.try_write(fmt::format("-{}\r\n", errors::kMaxClients));
    ++gateway_.stats.rejected_connections;
    return;
  }
  keep_alive(socket, gateway_.settings.keepalive_seconds);
  const auto connection =
      connections_.emplace(connections_.end(), gateway_, workspaces_, std::move(socket), entrance,
                           encrypted ? &listeners_.tls.value() : nullptr);
  connection->id = next_id_++;
  try {
    gateway_.scheduler.spawn([this, connection] {
      connection->serve();
      gateway_.peers.erase(connection->id);
      connections_.erase(connection);
      connection_ended_.notify_all();
    });
  } catch (const std::exception& error) {
    log_warning(fmt::format("Dropping a new client, for lack of a stack: {}", error.what()));
    connections_.erase(connection);
    ++gateway_.stats.rejected_connections;
    return;
  }
  gateway_.peers.emplace(connection->id, &*connection);
  ++gateway_.stats.connections;
}

void Server::housekeep() {
  const auto now = coarse_now();
  const uint64_t commands = gateway_.stats.tally.commands;
  const uint64_t recent = commands - std::min(commands, sampled_commands_);
  gateway_.stats.commands_per_second =
      recent * 1000 / std::max<int64_t>((now - sampled_at_).count(), 1);
  sampled_commands_ = commands;
  sampled_at_ = now;

  workspaces_.free_spare();
  gateway_.messaging->housekeep();
  for (Connection& connection : connections_) {
    connection.enforce_time_limits(now);
    connection.trim_if_idle(now);
  }
}

void Server::drain() {
  const auto all_ended = [this] { return connections_.empty(); };
  for (Connection& connection : connections_) connection.finish();
  if (connection_ended_.wait_for(kDrainLimit, all_ended)) return;
  log_warning(fmt::format("Cutting off {} clients that did not finish", connections_.size()));
  for (Connection& connection : connections_) connection.abort();
  connection_ended_.wait(all_ended);
}

}  // namespace fusee
