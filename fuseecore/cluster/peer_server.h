#pragma once

#include <functional>
#include <list>
#include <optional>
#include <string>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/runtime/socket.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {

// Accepts connections and gives each peer that proves the secret a fiber.
class PeerServer {
 public:
  // An exception is logged and ends only that connection.
  using Handler = std::function<void(Socket&)>;

  // Beyond this many unfinished handshakes the oldest is dropped, so idle strangers lock out
  // nobody.
  static constexpr size_t kMaxStrangers = 128;
  static constexpr size_t kMaxPeers = 4096;

  PeerServer(EventLoop& loop, Listener listener, Service service, std::string secret,
             Handler handler);

  // Shuts every connection down and waits for the handlers. Must precede the destructor.
  void stop();

 private:
  using Connection = std::list<Socket>::iterator;

  void accept_all();
  void admit(Socket socket);
  void serve(Connection connection);
  void complain(const std::string& message);

  EventLoop& loop_;
  Listener listener_;
  Service service_;
  std::string secret_;
  Handler handler_;
  std::list<Socket> connections_;
  std::list<Socket*> strangers_;
  Micros next_complaint_{};
  FiberGroup fibers_;
};

}  // namespace fusee
