#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fuseecore/txn/transaction.h"
#include "gateway/scripting/script_digest.h"

// The scripts in the pool. They are spread over 256 hashes, so that few of them share a lock.
namespace fusee {

enum class ScriptPresence : uint8_t {
  absent,
  drafted,  // perhaps only by this transaction
  committed,
};

[[nodiscard]] ScriptPresence script_presence(Transaction& db, const ScriptDigest& digest);
[[nodiscard]] std::optional<std::string> find_script(Transaction& db, const ScriptDigest& digest);
void store_script(Transaction& db, const ScriptDigest& digest, std::string_view source);
void erase_scripts(Transaction& db);

}  // namespace fusee
