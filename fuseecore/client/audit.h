#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fuseecore/pool/pool.h"

namespace fusee {

struct AuditReport {
  uint64_t keys = 0;
  uint64_t subtables = 0;
  uint64_t objects = 0;
  std::vector<std::string> problems;  // the first few
};

// Reads a whole pool that nobody is writing to, and checks that the replicas agree, that every key
// is where a lookup finds it and is there once, and that every object is reachable or free.
AuditReport audit(Pool& pool);

}  // namespace fusee
