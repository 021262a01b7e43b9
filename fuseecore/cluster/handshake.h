#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

#include "fuseecore/runtime/socket.h"

// Every connection inside a cluster opens with both sides proving that they know its secret:
//
//   client: greeting (magic, protocol version, service, nonce)
//   server: greeting
//   client: HMAC-SHA256(secret, "client", both greetings)
//   server: HMAC-SHA256(secret, "server", both greetings), or zeros
//
// The client goes first, so a stranger who connects gets nothing to test guesses against.
namespace fusee {

// Covers the handshake, the control messages, the verb frames and the formats in the pool.
inline constexpr uint16_t kProtocolVersion = 2;
inline constexpr Micros kHandshakeLimit = std::chrono::seconds(5);

enum class Service : uint16_t { master = 1, memory_node = 2, bus = 3 };

// The peer said no, and would say it again.
class Refused : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Both throw Refused, or Unavailable if the connection ends or its time limit passes.
void handshake_as_client(Socket& socket, Service service, std::string_view secret,
                         const std::string& server_name);
void handshake_as_server(Socket& socket, Service service, std::string_view secret);

}  // namespace fusee
