#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

// What FUNCTION DUMP gives and FUNCTION RESTORE takes, in Redis's format:
//
//   for each library: 0xf5, its source as an RDB string | u16 RDB version | u64 CRC of all that
namespace fusee {

[[nodiscard]] std::string make_function_payload(std::span<const std::string> sources);

// A bad payload, or one that expands beyond `limit_bytes`, is a CommandError.
[[nodiscard]] std::vector<std::string> parse_function_payload(std::string_view payload,
                                                              size_t limit_bytes);

}  // namespace fusee
