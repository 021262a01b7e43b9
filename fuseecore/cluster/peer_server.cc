#include "fuseecore/cluster/peer_server.h"

#include <utility>

#include "fuseecore/runtime/log.h"

namespace fusee {

PeerServer::PeerServer(EventLoop& loop, Listener listener, Service service, std::string secret,
                       Handler handler)
    : loop_(loop),
      listener_(std::move(listener)),
      service_(service),
      secret_(std::move(secret)),
      handler_(std::move(handler)),
      fibers_(loop) {
  fibers_.spawn([this] { accept_all(); });
}

void PeerServer::stop() {
  listener_.close();
  for (Socket& socket : connections_) socket.shutdown();
  fibers_.join();
}

void PeerServer::accept_all() {
  while (true) {
    try {
      std::optional<Socket> socket = listener_.accept();
      if (!socket) return;
      admit(std::move(*socket));
    } catch (const std::exception& error) {
      complain(std::string("cannot take a connection: ") + error.what());
    }
    loop_.yield();
  }
}

void PeerServer::admit(Socket socket) {
  if (connections_.size() >= kMaxPeers) throw std::runtime_error("there are too many");
  if (strangers_.size() >= kMaxStrangers) {
    strangers_.front()->shutdown();
    strangers_.pop_front();
  }
  const auto connection = connections_.insert(connections_.end(), std::move(socket));
  try {
    fibers_.spawn([this, connection] { serve(connection); });
  } catch (const std::exception&) {
    connections_.erase(connection);
    throw;
  }
  strangers_.push_back(&*connection);
}

void PeerServer::serve(Connection connection) {
  Socket& socket = *connection;
  const Endpoint peer = socket.peer();
  try {
    socket.set_time_limit(kHandshakeLimit);
    handshake_as_server(socket, service_, secret_);
    socket.set_time_limit(std::nullopt);
    strangers_.remove(&socket);
    handler_(socket);
  } catch (const std::exception& error) {
    complain("closed a connection from " + (peer.host.empty() ? "this host" : peer.to_string()) +
             ": " + printable(error.what()));
  }
  strangers_.remove(&socket);
  connections_.erase(connection);
}

// At most one line a second, whatever peers do.
void PeerServer::complain(const std::string& message) {
  if (loop_.now() < next_complaint_) return;
  next_complaint_ = loop_.now() + std::chrono::seconds(1);
  log_warning(message);
}

}  // namespace fusee
