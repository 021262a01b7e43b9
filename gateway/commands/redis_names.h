#pragma once

#include <string_view>

// The commands of Redis 7.0, to tell one that Fusee lacks from a typing error.
namespace fusee {

// Both take lower case; a subcommand is written as in "client|kill".
[[nodiscard]] bool is_redis_command(std::string_view name);
[[nodiscard]] bool is_redis_subcommand(std::string_view name);

}  // namespace fusee
