#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace fusee {

// A member's bit number is the index of its name.
namespace script_flag {
inline constexpr uint32_t kNoWrites = 1U << 0, kAllowOom = 1U << 1;
inline constexpr std::array<std::string_view, 5> kNames{"no-writes", "allow-oom", "allow-stale",
                                                        "no-cluster", "allow-cross-slot-keys"};
}  // namespace script_flag

[[nodiscard]] std::optional<uint32_t> script_flag_named(std::string_view name);

struct FunctionInfo {
  std::string name;
  std::optional<std::string> description;
  uint32_t flags = 0;
};

struct FunctionLibrary {
  std::string name;
  std::string version;  // new at every load; interpreters keep the compiled code under it
  std::string source;
  std::vector<FunctionInfo> functions;
};

// Functions' names follow the same rule, and get the same error.
[[nodiscard]] bool is_valid_library_name(std::string_view name);
inline constexpr const char* kBadLibraryName =
    "Library names can only contain letters, numbers, or underscores(_) and must be at least one "
    "character long";

// These two read the first line, "#!lua ...". A mistake in it is a CommandError.
// Nothing for a script that has no such line.
[[nodiscard]] std::optional<uint32_t> declared_script_flags(std::string_view source);
[[nodiscard]] std::string declared_library_name(std::string_view source);
// Keeps the line break, so that line numbers stay right.
[[nodiscard]] std::string_view without_shebang(std::string_view source);

}  // namespace fusee
