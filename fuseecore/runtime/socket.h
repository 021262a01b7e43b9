#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fuseecore/runtime/event_loop.h"

namespace fusee {

struct Endpoint {
  std::string host;
  uint16_t port = 0;

  // Takes "host:port" or "[v6]:port"; throws std::invalid_argument.
  static Endpoint parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
};

// A connected stream whose calls suspend the calling fiber. One fiber may read while another
// writes. A steady exchange costs one system call per read and one per write.
class Socket {
 public:
  // Throws std::system_error.
  static Socket connect(EventLoop& loop, const Endpoint& peer, Micros limit);

  Socket(EventLoop& loop, int descriptor);
  Socket(Socket&& other) noexcept;
  Socket& operator=(Socket&& other) noexcept;
  ~Socket();

  // Waits for at least one byte. Zero means that the stream ended, failed or was shut down.
  [[nodiscard]] size_t read_some(std::span<char> into);
  // False if the stream failed or was shut down.
  [[nodiscard]] bool write_all(std::string_view bytes);

  // For callers that must keep reading while the peer does not read. Neither call suspends:
  // each gives the bytes moved, which may be none, or nothing once its direction has ended.
  [[nodiscard]] std::optional<size_t> try_read(std::span<char> into);
  [[nodiscard]] std::optional<size_t> try_write(std::string_view bytes);
  // Suspends until a chosen direction may make progress, or until shutdown().
  void wait(bool readable, bool writable);

  // Ends both directions and wakes the fibers that wait on them.
  void shutdown();

  [[nodiscard]] int descriptor() const;
  [[nodiscard]] Endpoint local() const;
  [[nodiscard]] Endpoint peer() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

class Listener {
 public:
  // Port 0 picks a free port. Throws std::system_error with a message that names the address.
  Listener(EventLoop& loop, const Endpoint& address);
  Listener(Listener&& other) noexcept;
  Listener& operator=(Listener&& other) noexcept;
  ~Listener();

  // Waits for a connection; nothing after close().
  [[nodiscard]] std::optional<Socket> accept();
  void close();
  [[nodiscard]] Endpoint local() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fusee
