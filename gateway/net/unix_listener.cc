#include "gateway/net/unix_listener.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

Descriptor open_unix_socket() {
  return Descriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

bool is_abandoned(const std::string& path, const sockaddr* address) {
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return false;
  const Descriptor probe = open_unix_socket();
  return ::connect(probe.get(), address, sizeof(sockaddr_un)) != 0 && errno == ECONNREFUSED;
}

Descriptor listen_at_path(const std::string& path, uint32_t mode) {
  const std::string failure = "unixsocket: cannot listen on " + printable(path);
  sockaddr_un local{.sun_family = AF_UNIX};
  if (path.size() >= sizeof(local.sun_path)) throw_system_error(failure, ENAMETOOLONG);
  if (path.find('\0') != std::string::npos) throw_system_error(failure, EINVAL);
  path.copy(&local.sun_path[0], path.size());
  const auto* address = reinterpret_cast<const sockaddr*>(&local);
  if (is_abandoned(path, address)) unlink(path.c_str());
  Descriptor descriptor = open_unix_socket();
  // Nobody can connect before the mode is set.
  if (!descriptor || ::bind(descriptor.get(), address, sizeof(local)) != 0 ||
      (mode != 0 && chmod(path.c_str(), mode) != 0) || ::listen(descriptor.get(), SOMAXCONN) != 0) {
    throw_system_error(failure);
  }
  return descriptor;
}

}  // namespace

UnixListener::UnixListener(EventLoop& loop, std::string path, uint32_t mode)
    : loop_(loop),
      path_(std::move(path)),
      descriptor_(listen_at_path(path_, mode)),
      watcher_(loop, descriptor_.get()) {}

UnixListener::~UnixListener() {
  unlink(path_.c_str());
}

std::optional<Socket> UnixListener::accept() {
  constexpr Micros kPauseWhenExhausted = std::chrono::milliseconds(20);
  while (watcher_.wait(true, false) && !watcher_.interrupted()) {
    const int client = ::accept4(descriptor_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (client >= 0) return Socket(loop_, client);
    errno == EAGAIN ? watcher_.mark_drained() : loop_.sleep(kPauseWhenExhausted);
  }
  return std::nullopt;
}

}  // namespace fusee
