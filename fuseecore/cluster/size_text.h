#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace fusee {

// Digits and one of Redis's units, in either case: b; k, m, g (powers of 1000); kb, mb, gb (powers
// of 1024). Nothing for any other text, or on overflow.
[[nodiscard]] std::optional<uint64_t> parse_size(std::string_view text);

// The value of --memory. Throws std::invalid_argument unless a memory node can export that much.
[[nodiscard]] uint64_t parse_node_memory(std::string_view text);

// For people: "1.5 GB", in powers of 1024.
[[nodiscard]] std::string format_size(uint64_t bytes);

}  // namespace fusee
