#pragma once

#include <optional>
#include <string>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/socket.h"
#include "fuseecore/runtime/watcher.h"

namespace fusee {

// Listens on a socket file, and removes it in the end.
class UnixListener {
 public:
  // Replaces only a socket that nobody listens on. A mode of 0 leaves it to the umask. Throws
  // std::system_error.
  UnixListener(EventLoop& loop, std::string path, uint32_t mode);
  UnixListener(const UnixListener&) = delete;
  UnixListener& operator=(const UnixListener&) = delete;
  ~UnixListener();

  // Waits for a connection; nothing after close().
  [[nodiscard]] std::optional<Socket> accept();
  void close() { watcher_.interrupt(); }

 private:
  EventLoop& loop_;
  std::string path_;
  Descriptor descriptor_;
  Watcher watcher_;
};

}  // namespace fusee
