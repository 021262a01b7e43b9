#pragma once

#include <list>

#include "fuseecore/runtime/signals.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/net/connection.h"
#include "gateway/net/listeners.h"

namespace fusee {

// Gives each client a fiber.
class Server {
 public:
  // Only the first thread of a team has sockets among its listeners.
  Server(GatewayState& gateway, EventLoop& loop, Listeners listeners);

  // Serves until `stop`, then lets the requests in progress end.
  void run(StopSignal& stop);

 private:
  template <typename AnyListener>
  void accept_from(AnyListener& listener, Entrance entrance);
  void start_accepting(FiberGroup& acceptors);
  void take_arrivals();
  void admit(Socket socket, Entrance entrance);
  void start_serving(Socket socket, Entrance entrance);
  void drop_new_client(size_t thread, std::string_view reason);
  void renew_tls();
  void housekeep();
  void drain();

  GatewayState& gateway_;
  EventLoop& loop_;
  Team& team_;
  Listeners listeners_;
  uint64_t tls_version_ = 0;
  TurnBufferPool workspaces_;
  std::list<Connection> connections_;
  Condition connection_ended_;
  uint64_t next_id_;
  uint64_t sampled_commands_ = 0;
  std::chrono::milliseconds sampled_at_ = coarse_now();
};

}  // namespace fusee
