#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// Numbers as Redis reads and prints them.
namespace fusee {

// No longer text is a number, so a longer value need not be fetched.
inline constexpr size_t kMaxIntegerChars = 20;
inline constexpr size_t kMaxFloatChars = 5119;

// Only the canonical form: no plus sign, spaces, leading zeros or "-0".
[[nodiscard]] std::optional<int64_t> parse_integer(std::string_view text);

// What strtold takes, except leading space, NaN, and overflow or underflow.
[[nodiscard]] std::optional<long double> parse_long_double(std::string_view text);

// Up to 17 decimals and no exponent. `value` must be finite.
[[nodiscard]] std::string format_long_double(long double value);

// The same rules, with strtod.
[[nodiscard]] std::optional<double> parse_double(std::string_view text);

// Seventeen significant digits, "inf" or "-inf".
[[nodiscard]] std::string format_double(double value);

// What strtoul takes, except leading space and overflow.
[[nodiscard]] std::optional<uint64_t> parse_cursor(std::string_view text);

}  // namespace fusee
