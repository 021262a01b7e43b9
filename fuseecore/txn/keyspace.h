#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "fuseecore/txn/core.h"

// Reading the index with no care for conflicts. Client documents these calls.
namespace fusee::keyspace {

uint64_t scan(Core& core, uint32_t db, uint64_t cursor, uint64_t count, KeyVisitor visit,
              Gate::Pin::Waits waits);
std::optional<std::string> random_key(Core& core, uint32_t db, Gate::Pin::Waits waits);
KeyCounts key_counts(Core& core);
void prefetch(const Core& core, std::span<const Key> keys, bool for_writing);

}  // namespace fusee::keyspace
