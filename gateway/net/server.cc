#include "gateway/net/server.h"

#include <fcntl.h>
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

Server::Server(GatewayState& gateway, EventLoop& loop, Listeners listeners)
    : gateway_(gateway),
      loop_(loop),
      team_(*gateway.team),
      listeners_(std::move(listeners)),
      connection_ended_(gateway.scheduler),
      next_id_((gateway.session->member_id() << kClientCountBits) + 1) {
  gateway.shared_settings->watch([this] { renew_tls(); });
}

void Server::start_accepting(FiberGroup& acceptors) {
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
}

void Server::take_arrivals() {
  std::vector<Team::Arrival> arrivals;
  while (!(arrivals = team_.await_arrivals(gateway_.thread, loop_)).empty()) {
    for (Team::Arrival& arrival : arrivals) {
      try {
        start_serving(Socket(loop_, arrival.socket.release()), arrival.entrance);
      } catch (const std::system_error& error) {
        drop_new_client(gateway_.thread, error.what());
      }
    }
  }
}

void Server::run(StopSignal& stop) {
  FiberGroup acceptors(gateway_.scheduler);
  team_.note_serving(gateway_.thread, gateway_.session->member_id());
  if (gateway_.thread != 0) {
    acceptors.spawn([this] { take_arrivals(); });
  } else if (team_.await_all_serving(loop_)) {
    start_accepting(acceptors);
  }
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
  const std::optional<size_t> thread = team_.choose_thread(gateway_.settings.max_clients);
  if (!thread) {
    if (entrance != Entrance::encrypted) {
      std::ignore = socket.try_write(fmt::format("-{}\r\n", errors::kMaxClients));
    }
    ++gateway_.stats.rejected_connections;
    return;
  }
  if (*thread == gateway_.thread) return start_serving(std::move(socket), entrance);
  Descriptor copy(fcntl(socket.descriptor(), F_DUPFD_CLOEXEC, 0));
  if (!copy) return drop_new_client(*thread, "there are too many open files");
  team_.hand_over(*thread, {std::move(copy), entrance});
}

void Server::drop_new_client(size_t thread, std::string_view reason) {
  log_warning(fmt::format("Dropping a new client: {}", reason));
  team_.note_departure(thread);
  ++gateway_.stats.rejected_connections;
}

void Server::start_serving(Socket socket, Entrance entrance) {
  const bool encrypted = entrance == Entrance::encrypted;
  keep_alive(socket, gateway_.settings.keepalive_seconds);
  const auto connection =
      connections_.emplace(connections_.end(), gateway_, workspaces_, std::move(socket), entrance,
                           encrypted ? &listeners_.tls.value() : nullptr);
  connection->id = next_id_++;
  try {
    gateway_.scheduler.spawn([this, connection] {
      connection->serve();
      gateway_.peers.erase(connection->id);
      team_.note_departure(gateway_.thread);
      connections_.erase(connection);
      connection_ended_.notify_all();
    });
  } catch (const std::exception& error) {
    connections_.erase(connection);
    return drop_new_client(gateway_.thread, fmt::format("no stack for it ({})", error.what()));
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
