#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/txn/transaction.h"
#include "gateway/scripting/library.h"

// The function libraries in the pool: one hash of them all, and a small key for each function,
// which is all that a call reads once its library is compiled.
namespace fusee {

struct FunctionEntry {
  std::string name;  // as it was registered
  std::string library;
  std::string version;
  uint32_t flags = 0;
};

// Takes the name in any case.
[[nodiscard]] std::optional<FunctionEntry> find_function(Transaction& db, std::string_view name);
[[nodiscard]] std::optional<FunctionLibrary> find_library(Transaction& db, std::string_view name);
// In the order of their names.
[[nodiscard]] std::vector<FunctionLibrary> all_libraries(Transaction& db);

// Its name and those of its functions must be free.
void store_library(Transaction& db, const FunctionLibrary& library);
bool erase_library(Transaction& db, std::string_view name);
void erase_libraries(Transaction& db);

}  // namespace fusee
