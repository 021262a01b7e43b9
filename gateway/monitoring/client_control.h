#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fuseecore/runtime/sync.h"
#include "gateway/bus/bus.h"
#include "gateway/commands/command.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// Which connections CLIENT LIST or CLIENT KILL means. What is empty does not count.
struct ClientFilter {
  std::vector<uint64_t> ids;
  std::string type;  // in lower case
  std::string address;
  std::string local_address;
  std::string user;
  uint64_t spared_id = 0;
};

// A line of CLIENT LIST.
[[nodiscard]] std::string describe_client(const Peer& peer);

// Lists, closes and pauses the connections of all gateways. These calls suspend.
class ClientControl {
 public:
  explicit ClientControl(GatewayState& gateway);

  [[nodiscard]] std::string list(const ClientFilter& filter);
  // `caller` still gets its reply.
  uint64_t kill(const ClientFilter& filter, Peer& caller);
  // Zero ends the pause.
  void pause(uint64_t milliseconds, bool only_writes);

  [[nodiscard]] bool may_be_paused() const { return paused_until_.has_value(); }
  void await_end_of_pause(const Peer& peer, const Command& command);

 private:
  [[nodiscard]] std::vector<Peer*> matching(const ClientFilter& filter) const;
  [[nodiscard]] std::string list_here(const ClientFilter& filter) const;
  uint64_t kill_here(const ClientFilter& filter, const Peer* caller);
  void pause_here(uint64_t milliseconds, bool only_writes);

  GatewayState& gateway_;
  std::optional<Micros> paused_until_;
  bool only_writes_ = false;
  Condition unpaused_;
};

}  // namespace fusee
