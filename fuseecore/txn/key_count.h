#pragma once

#include <array>
#include <cstdint>

#include "fuseecore/txn/transaction.h"

namespace fusee {

struct KeyCount {
  int64_t keys = 0;
  int64_t expiring = 0;
};

// By database.
using KeyCounts = std::array<KeyCount, kDatabases>;

}  // namespace fusee
