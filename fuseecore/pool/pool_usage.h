#pragma once

#include <cstdint>

namespace fusee {

struct PoolUsage {
  uint64_t used_bytes = 0;  // blocks handed out, one replica's worth
  uint64_t capacity_bytes = 0;
};

}  // namespace fusee
