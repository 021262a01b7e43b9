#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/master_addresses.h"
#include "fuseecore/cluster/messages.h"
#include "fuseecore/runtime/socket.h"

// Control messages on a connection that has passed the handshake: a 32-bit length, then JSON.
namespace fusee {

inline constexpr size_t kMaxRequestBytes = size_t{16} << 10;
inline constexpr size_t kMaxReplyBytes = size_t{64} << 20;

[[nodiscard]] bool send_message(Socket& socket, std::string_view message);
// Nothing once the stream has ended. Throws std::runtime_error for one beyond the limit.
[[nodiscard]] std::optional<std::string> receive_message(Socket& socket, size_t max_bytes);

// The master has removed this member for good.
class Removed : public Refused {
 public:
  using Refused::Refused;
};

// Calls throw Refused if the handshake fails, and otherwise std::runtime_error.
class MasterConnection {
 public:
  // `limit` bounds the connect, the handshake and each request.
  MasterConnection(EventLoop& loop, const Endpoint& master, std::string_view secret, Micros limit);
  // Connects to the one that leads.
  MasterConnection(EventLoop& loop, const MasterAddresses& masters, std::string_view secret,
                   Micros limit)
      : MasterConnection(loop, masters.find_leader(loop, secret, limit), secret, limit) {}

  // A refusal is thrown too: as Unavailable if it is temporary, else as Refused or Removed.
  template <typename Expected>
  Expected ask(const ControlRequest& request) {
    send(request);
    return receive<Expected>();
  }

  // The halves of ask(). One fiber may send while another receives.
  void send(const ControlRequest& request);
  template <typename Expected>
  Expected receive() {
    ControlReply reply = next_reply();
    if (auto* expected = std::get_if<Expected>(&reply)) return std::move(*expected);
    throw_unexpected(reply);
  }

  void set_limit(Micros limit) { limit_ = limit; }

 private:
  ControlReply next_reply();
  [[noreturn]] void throw_unexpected(const ControlReply& reply) const;

  std::string name_;
  Micros limit_;
  Socket socket_;
};

}  // namespace fusee
