#pragma once

#include <list>
#include <vector>

#include "fuseecore/runtime/signals.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/net/connection.h"

namespace fusee {

// Listens on the addresses of `bind`. Throws std::system_error with a message for the operator.
[[nodiscard]] std::vector<Listener> open_listeners(EventLoop& loop, const Settings& settings);

// Gives each client a fiber.
class Server {
 public:
  Server(GatewayState& gateway, std::vector<Listener> listeners);

  // Serves until `stop`, then lets the requests in progress end.
  void run(StopSignal& stop);

 private:
  void accept_from(Listener& listener);
  void admit(Socket socket);
  [[nodiscard]] std::string_view reason_to_refuse(const Socket& socket) const;
  void housekeep();
  void drain();

  GatewayState& gateway_;
  std::vector<Listener> listeners_;
  TurnBufferPool workspaces_;
  std::list<Connection> connections_;
  Condition connection_ended_;
  uint64_t next_id_;
  uint64_t sampled_commands_ = 0;
  std::chrono::milliseconds sampled_at_ = coarse_now();
};

}  // namespace fusee
