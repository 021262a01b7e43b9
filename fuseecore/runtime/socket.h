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

  bool operator==(const Endpoint&) const = default;
};

// A connected stream whose calls suspend the calling fiber. One fiber may read while another
// writes. A steady exchange costs one system call per read and one per write.
class Socket {
 public:
  // Throws std::system_error.
  static Socket connect(EventLoop& loop, const Endpoint& peer, Micros limit);
  // Connects to Listener::on_this_host(name). Throws std::system_error.
  static Socket connect_on_this_host(EventLoop& loop, const std::string& name);

  // Takes the descriptor over.
  Socket(EventLoop& loop, int descriptor);
  Socket(Socket&& other) noexcept;
  Socket& operator=(Socket&& other) noexcept;
  ~Socket();

  // Waits for at least one byte. Zero means that the stream ended, failed or was shut down.
  [[nodiscard]] size_t read_some(std::span<char> into);
  // Fills `into`; false if the stream ended first.
  [[nodiscard]] bool read_all(std::span<char> into);
  // False if the stream failed or was shut down.
  [[nodiscard]] bool write_all(std::string_view bytes);

  // For callers that must keep reading while the peer does not read. Neither call suspends:
  // each gives the bytes moved, which may be none, or nothing once its direction has ended.
  [[nodiscard]] std::optional<size_t> try_read(std::span<char> into);
  [[nodiscard]] std::optional<size_t> try_write(std::string_view bytes);
  // Suspends until a chosen direction may make progress, or until shutdown().
  void wait(bool readable, bool writable);
  // The same with a limit; false if the time ran out.
  bool wait_for(bool readable, bool writable, Micros limit);
  // Ends the present or the next wait() or wait_for() early. Only one fiber may use the socket.
  void nudge();
  // For callers that read descriptor() themselves and found it empty. False if the time limit
  // passed or the socket was shut down.
  [[nodiscard]] bool wait_for_more();

  // Reads and writes fail rather than wait beyond `limit` from now, if there is one.
  void set_time_limit(std::optional<Micros> limit);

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
  // The same, but "::" leaves the IPv4 addresses alone.
  static Listener in_one_family(EventLoop& loop, const Endpoint& address);
  // A Unix socket in the abstract namespace, so it leaves no file behind.
  static Listener on_this_host(EventLoop& loop, const std::string& name);
  Listener(Listener&& other) noexcept;
  Listener& operator=(Listener&& other) noexcept;
  ~Listener();

  // Waits for a connection; nothing after close().
  [[nodiscard]] std::optional<Socket> accept();
  void close();
  [[nodiscard]] Endpoint local() const;

 private:
  struct State;
  explicit Listener(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace fusee
