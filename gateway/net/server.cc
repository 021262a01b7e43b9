#include "gateway/net/server.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <system_error>

#include "fuseecore/runtime/log.h"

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

bool is_loopback(const std::string& host) {
  return host == "127.0.0.1" || host == "::1" || host == "::ffff:127.0.0.1";
}

}  // namespace

std::vector<Listener> open_listeners(EventLoop& loop, const Settings& settings) {
  std::vector<Listener> listeners;
  for (const std::string& address : settings.bind) {
    const bool optional = address.starts_with('-');
    Endpoint endpoint{address.substr(optional ? 1 : 0), static_cast<uint16_t>(settings.port)};
    if (endpoint.host == "*") endpoint.host = "0.0.0.0";
    if (endpoint.host == "::*") endpoint.host = "::";
    try {
      listeners.emplace_back(loop, endpoint);
    } catch (const std::system_error& error) {
      if (!optional || (listeners.empty() && &address == &settings.bind.back())) throw;
      log_warning(fmt::format("Skipping an optional address: {}", error.what()));
    }
  }
  return listeners;
}

Server::Server(GatewayState& gateway, std::vector<Listener> listeners)
    : gateway_(gateway),
      listeners_(std::move(listeners)),
      connection_ended_(gateway.scheduler),
      next_id_((gateway.session.member_id() << kClientCountBits) + 1) {}

void Server::run(StopSignal& stop) {
  FiberGroup acceptors(gateway_.scheduler);
  for (Listener& listener : listeners_) {
    acceptors.spawn([&] { accept_from(listener); });
    log_info("Ready to accept connections on " + listener.local().to_string());
  }
  while (!stop.wait_for(kHousekeepingInterval)) housekeep();
  for (Listener& listener : listeners_) listener.close();
  acceptors.join();
  listeners_.clear();
  drain();
}

void Server::accept_from(Listener& listener) {
  for (uint64_t count = 1; std::optional<Socket> socket = listener.accept(); ++count) {
    admit(std::move(*socket));
    if (count % kAcceptsPerTurn == 0) gateway_.scheduler.yield();
  }
}

std::string_view Server::reason_to_refuse(const Socket& socket) const {
  const Settings& settings = gateway_.settings;
  if (connections_.size() >= settings.max_clients) return errors::kMaxClients;
  if (settings.protected_mode && !is_loopback(socket.peer().host)) return errors::kProtectedMode;
  return {};
}

void Server::admit(Socket socket) {
  if (const std::string_view reason = reason_to_refuse(socket); !reason.empty()) {
    std::ignore = socket.try_write(fmt::format("-{}\r\n", reason));
    ++gateway_.stats.rejected_connections;
    return;
  }
  keep_alive(socket, gateway_.settings.keepalive_seconds);
  const auto connection =
      connections_.emplace(connections_.end(), gateway_, workspaces_, std::move(socket));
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
  const Settings& settings = gateway_.settings;
  if (settings.timeout_seconds == 0 && settings.normal_output_limit().soft_bytes == 0 &&
      gateway_.messaging->pubsub.local_subscribers().empty()) {
    return;
  }
  for (Connection& connection : connections_) connection.enforce_time_limits(now);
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
