#pragma once

#include <string_view>

// The commands of Redis 7.0 that Fusee lacks, to tell them from typing errors.
namespace fusee {

// Both take lower case; a subcommand is written as in "module|load".
[[nodiscard]] bool is_redis_command(std::string_view name);
[[nodiscard]] bool is_redis_subcommand(std::string_view name);

}  // namespace fusee
