#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tests/support/process.h"
#include "tests/support/temp_dir.h"

namespace fusee::test {

// A real redis-server on a free loopback port.
class Oracle {
 public:
  // The flags come last, so they can override any other.
  explicit Oracle(const std::vector<std::string>& flags = {});

  [[nodiscard]] uint16_t port() const { return port_; }

 private:
  TempDir dir_;
  uint16_t port_;
  Process server_;
};

}  // namespace fusee::test
