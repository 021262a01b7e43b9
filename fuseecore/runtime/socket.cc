#include "fuseecore/runtime/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <charconv>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/watcher.h"

namespace fusee {
namespace {

constexpr Micros kAcceptPause = std::chrono::milliseconds(20);

struct Address {
  sockaddr_storage storage{};
  socklen_t length = sizeof(storage);

  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage); }
};

std::vector<Address> resolve(const Endpoint& endpoint) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(endpoint.port);
  if (const int error = getaddrinfo(endpoint.host.c_str(), port.c_str(), &hints, &found)) {
    throw_system_error("cannot resolve " + endpoint.to_string() + " (" + gai_strerror(error) + ")",
                       EADDRNOTAVAIL);
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  std::vector<Address> addresses;
  for (; found != nullptr; found = found->ai_next) {
    Address& address = addresses.emplace_back(Address{.length = found->ai_addrlen});
    std::memcpy(&address.storage, found->ai_addr, found->ai_addrlen);
  }
  return addresses;
}

Address abstract_address(const std::string& name) {
  sockaddr_un local{.sun_family = AF_UNIX};
  if (name.size() >= sizeof(local.sun_path)) throw_system_error("bad socket name", ENAMETOOLONG);
  name.copy(&local.sun_path[1], name.size());
  Address address{.length =
                      static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + name.size())};
  std::memcpy(&address.storage, &local, sizeof(local));
  return address;
}

// Empty for a socket that has no IP address.
Endpoint endpoint_of(int descriptor, decltype(&getsockname) query) {
  Address address;
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (query(descriptor, address.raw(), &address.length) != 0 ||
      address.storage.ss_family == AF_UNIX ||
      getnameinfo(address.raw(), address.length, host.data(), host.size(), port.data(), port.size(),
                  NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
    return {};
  }
  return {host.data(), static_cast<uint16_t>(std::stoi(port.data()))};
}

Descriptor open_socket(const Address& address) {
  return Descriptor(
      ::socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void enable(int descriptor, int level, int option) {
  const int on = 1;
  setsockopt(descriptor, level, option, &on, sizeof(on));
}

Descriptor listen_on(std::vector<Address> addresses, const std::string& name,
                     bool one_family = false) {
  int error = EADDRNOTAVAIL;
  for (Address& address : addresses) {
    Descriptor descriptor = open_socket(address);
    if (descriptor) {
      enable(descriptor.get(), SOL_SOCKET, SO_REUSEADDR);
      if (one_family && address.storage.ss_family == AF_INET6) {
        enable(descriptor.get(), IPPROTO_IPV6, IPV6_V6ONLY);
      }
      if (::bind(descriptor.get(), address.raw(), address.length) == 0 &&
          ::listen(descriptor.get(), SOMAXCONN) == 0) {
        return descriptor;
      }
    }
    error = errno;
    // Listening on the name's next address would hide that another server has this one.
    if (error == EADDRINUSE) break;
  }
  throw_system_error("cannot listen on " + name, error);
}

}  // namespace

Endpoint Endpoint::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  std::string_view host = text.substr(0, colon);
  const std::string_view digits = colon == std::string_view::npos ? "" : text.substr(colon + 1);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  uint16_t port = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), port);
  if (error != std::errc() || end != digits.data() + digits.size() || host.empty() ||
      host.find_first_of(bracketed ? "[]" : "[]:") != std::string_view::npos) {
    throw std::invalid_argument("'" + std::string(text) + "' is not of the form HOST:PORT");
  }
  return {std::string(host), port};
}

std::string Endpoint::to_string() const {
  const bool version6 = host.find(':') != std::string::npos;
  return (version6 ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

struct Socket::State {
  State(EventLoop& owner, Descriptor open)
      : loop(owner), descriptor(std::move(open)), watcher(loop, descriptor.get()) {}

  // Zero, or why the connection failed.
  int connect(Address& address, Micros end) {
    if (::connect(descriptor.get(), address.raw(), address.length) == 0) return 0;
    if (errno != EINPROGRESS) return errno;
    watcher.mark_full();
    if (!watcher.wait(false, true, end)) return ETIMEDOUT;
    int error = 0;
    socklen_t length = sizeof(error);
    getsockopt(descriptor.get(), SOL_SOCKET, SO_ERROR, &error, &length);
    return error;
  }

  EventLoop& loop;
  Descriptor descriptor;
  Watcher watcher;
  std::optional<Micros> deadline;
};

Socket Socket::connect(EventLoop& loop, const Endpoint& peer, Micros limit) {
  const Micros end = loop.now() + limit;
  int error = EADDRNOTAVAIL;
  for (Address& address : resolve(peer)) {
    Descriptor descriptor = open_socket(address);
    if (!descriptor) {
      error = errno;
      continue;
    }
    Socket socket(loop, descriptor.release());
    error = socket.state_->connect(address, end);
    // TCP lets a socket connect to itself when it is given the very port that nobody listens on.
    if (error == 0 && socket.local() == socket.peer()) error = ECONNREFUSED;
    if (error == 0) return socket;
  }
  throw_system_error("cannot connect to " + peer.to_string(), error);
}

Socket Socket::connect_on_this_host(EventLoop& loop, const std::string& name) {
  Address address = abstract_address(name);
  Descriptor descriptor = open_socket(address);
  if (!descriptor || ::connect(descriptor.get(), address.raw(), address.length) != 0) {
    throw_system_error("cannot connect to @" + name + " on this host");
  }
  return {loop, descriptor.release()};
}

Socket::Socket(EventLoop& loop, int descriptor)
    : state_(std::make_unique<State>(loop, Descriptor(descriptor))) {
  enable(descriptor, IPPROTO_TCP, TCP_NODELAY);
}

Socket::Socket(Socket&& other) noexcept = default;
Socket& Socket::operator=(Socket&& other) noexcept = default;
Socket::~Socket() = default;

size_t Socket::read_some(std::span<char> into) {
  while (!into.empty() && state_->watcher.wait(true, false, state_->deadline)) {
    const std::optional<size_t> count = try_read(into);
    if (count != 0U) return count.value_or(0);
  }
  return 0;
}

bool Socket::read_all(std::span<char> into) {
  while (!into.empty()) {
    const size_t count = read_some(into);
    if (count == 0) return false;
    into = into.subspan(count);
  }
  return true;
}

bool Socket::write_all(std::string_view bytes) {
  while (true) {
    const std::optional<size_t> count = try_write(bytes);
    if (!count) return false;
    bytes.remove_prefix(*count);
    if (bytes.empty()) return true;
    if (!state_->watcher.wait(false, true, state_->deadline)) return false;
  }
}

std::optional<size_t> Socket::try_read(std::span<char> into) {
  Watcher& watcher = state_->watcher;
  if (watcher.interrupted()) return std::nullopt;
  if (into.empty() || watcher.known_drained()) return 0;
  const ssize_t count = ::recv(descriptor(), into.data(), into.size(), 0);
  if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) return std::nullopt;
  if (count < std::ssize(into)) watcher.mark_drained();
  return std::max<ssize_t>(count, 0);
}

std::optional<size_t> Socket::try_write(std::string_view bytes) {
  if (state_->watcher.interrupted()) return std::nullopt;
  if (bytes.empty()) return 0;
  const ssize_t count = ::send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (count < 0 && errno != EAGAIN && errno != EINTR) return std::nullopt;
  if (count < std::ssize(bytes)) state_->watcher.mark_full();
  return std::max<ssize_t>(count, 0);
}

void Socket::wait(bool readable, bool writable) {
  state_->watcher.wait(readable, writable);
}

bool Socket::wait_for(bool readable, bool writable, Micros limit) {
  return state_->watcher.wait(readable, writable, state_->loop.now() + limit);
}

void Socket::nudge() {
  state_->watcher.nudge();
}

bool Socket::wait_for_more() {
  Watcher& watcher = state_->watcher;
  watcher.mark_drained();
  return watcher.wait(true, false, state_->deadline) && !watcher.interrupted();
}

void Socket::set_time_limit(std::optional<Micros> limit) {
  state_->deadline = limit ? std::optional(state_->loop.now() + *limit) : std::nullopt;
}

void Socket::shutdown() {
  if (state_->watcher.interrupted()) return;
  ::shutdown(descriptor(), SHUT_RDWR);
  state_->watcher.interrupt();
}

int Socket::descriptor() const {
  return state_->descriptor.get();
}

Endpoint Socket::local() const {
  return endpoint_of(descriptor(), getsockname);
}

Endpoint Socket::peer() const {
  return endpoint_of(descriptor(), getpeername);
}

struct Listener::State {
  State(EventLoop& owner, Descriptor open)
      : loop(owner),
        descriptor(std::move(open)),
        watcher(loop, descriptor.get()),
        address(endpoint_of(descriptor.get(), getsockname)) {}

  EventLoop& loop;
  Descriptor descriptor;
  Watcher watcher;
  Endpoint address;
};

Listener::Listener(std::unique_ptr<State> state) : state_(std::move(state)) {}

Listener::Listener(EventLoop& loop, const Endpoint& address)
    : Listener(std::make_unique<State>(loop, listen_on(resolve(address), address.to_string()))) {}

Listener Listener::in_one_family(EventLoop& loop, const Endpoint& address) {
  return Listener(
      std::make_unique<State>(loop, listen_on(resolve(address), address.to_string(), true)));
}

Listener Listener::on_this_host(EventLoop& loop, const std::string& name) {
  return Listener(std::make_unique<State>(loop, listen_on({abstract_address(name)}, "@" + name)));
}

Listener::Listener(Listener&& other) noexcept = default;
Listener& Listener::operator=(Listener&& other) noexcept = default;
Listener::~Listener() = default;

std::optional<Socket> Listener::accept() {
  Watcher& watcher = state_->watcher;
  while (watcher.wait(true, false) && !watcher.interrupted()) {
    const int descriptor =
        ::accept4(state_->descriptor.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (descriptor >= 0) return Socket(state_->loop, descriptor);
    if (errno == EAGAIN) {
      watcher.mark_drained();
    } else if (errno != ECONNABORTED && errno != EINTR) {
      // Out of descriptors or memory. The connection stays queued, so polling would spin.
      state_->loop.sleep(kAcceptPause);
    }
  }
  return std::nullopt;
}

void Listener::close() {
  state_->watcher.interrupt();
  ::shutdown(state_->descriptor.get(), SHUT_RDWR);
}

Endpoint Listener::local() const {
  return state_->address;
}

}  // namespace fusee
