#pragma once

#include <cstdint>
#include <span>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/socket.h"

namespace fusee {

// A mapped memfd. Its size is sealed, so no process that holds it can make another one fault.
// Pages cost memory only once they are touched. Failures throw std::runtime_error.
class SharedMemory {
 public:
  static SharedMemory create(uint64_t bytes);
  // The counterpart of send(), on a Unix socket.
  static SharedMemory receive(Socket& socket, uint64_t bytes);
  SharedMemory(SharedMemory&& other) noexcept;
  SharedMemory& operator=(SharedMemory&&) = delete;
  ~SharedMemory();

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }
  void send(Socket& socket) const;
  // For memory that a device will hold on to: from now on wipe() leaves the pages where they are.
  // False, with errno set, if the locked-memory limit is too low.
  [[nodiscard]] bool keep_pages() const;
  // Zeroes a part of the mapping and gives its whole pages back to the system, unless they are
  // kept.
  static void wipe(std::span<std::byte> bytes);

 private:
  SharedMemory(Descriptor file, uint64_t bytes);

  Descriptor file_;
  Mapping mapping_;
};

}  // namespace fusee
