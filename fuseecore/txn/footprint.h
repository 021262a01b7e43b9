#pragma once

#include <cstdint>

#include "fuseecore/txn/transaction.h"

namespace fusee {

// About how much of the pool one replica of a key takes. Each tree is judged by `samples` of its
// items, or by all if that is zero.
[[nodiscard]] uint64_t estimate_bytes(Key key, const Value& value, uint64_t samples);

}  // namespace fusee
