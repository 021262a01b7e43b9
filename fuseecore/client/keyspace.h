#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "fuseecore/client/client.h"
#include "fuseecore/txn/core.h"

// Reading the index outside transactions. Client documents these calls.
namespace fusee::keyspace {

uint64_t scan(Core& core, uint32_t db, uint64_t cursor, uint64_t count, Client::KeyVisitor visit);
std::optional<std::string> random_key(Core& core, uint32_t db);
KeyCounts key_counts(Core& core);
void prefetch(const Core& core, std::span<const Key> keys, bool for_writing);

}  // namespace fusee::keyspace
