#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "fuseecore/txn/transaction.h"
#include "gateway/scripting/library.h"

// Both throw CommandError, and only before they have written anything.
namespace fusee {

struct GatewayState;

// Runs the library's code to learn its functions.
[[nodiscard]] FunctionLibrary examine_library(GatewayState& gateway, Transaction& db,
                                              std::string_view source);

// What becomes of the libraries that are there.
enum class LoadPolicy : uint8_t { append, replace, flush };

void install_libraries(Transaction& db, std::span<const FunctionLibrary> libraries,
                       LoadPolicy policy);

}  // namespace fusee
