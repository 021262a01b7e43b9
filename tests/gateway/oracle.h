#pragma once

#include <cstdint>

#include "tests/support/process.h"
#include "tests/support/temp_dir.h"

namespace fusee::test {

// A real redis-server on a free loopback port.
class Oracle {
 public:
  Oracle();

  [[nodiscard]] uint16_t port() const { return port_; }

 private:
  TempDir dir_;
  uint16_t port_;
  Process server_;
};

}  // namespace fusee::test
