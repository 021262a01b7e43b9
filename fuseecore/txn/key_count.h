#pragma once

#include <array>
#include <cstdint>

#include "fuseecore/txn/transaction.h"

namespace fusee {

struct KeyCount {
  int64_t keys = 0;
  int64_t expiring = 0;
  int64_t traces = 0;  // of watched keys that are absent

  bool operator==(const KeyCount&) const = default;
  void operator+=(const KeyCount& more) {
    keys += more.keys;
    expiring += more.expiring;
    traces += more.traces;
  }
};

// By database.
using KeyCounts = std::array<KeyCount, kDatabases>;

}  // namespace fusee
