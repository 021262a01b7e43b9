#include "fuseecore/cluster/size_text.h"

#include <fmt/core.h>

#include <array>
#include <cctype>
#include <charconv>
#include <stdexcept>
#include <utility>

#include "fuseecore/pool/pool_map.h"

namespace fusee {

std::optional<uint64_t> parse_size(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, uint64_t>, 8> kUnits{{
      {"", 1},
      {"b", 1},
      {"k", 1'000},
      {"kb", 1U << 10},
      {"m", 1'000'000},
      {"mb", 1U << 20},
      {"g", 1'000'000'000},
      {"gb", 1U << 30},
  }};
  uint64_t count = 0;
  const char* const end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, count);
  if (error != std::errc() || end - rest > 2) return std::nullopt;
  std::string unit(rest, end);
  for (char& letter : unit) letter = static_cast<char>(std::tolower(static_cast<uint8_t>(letter)));
  for (const auto& [name, factor] : kUnits) {
    uint64_t bytes = 0;
    if (name == unit && !__builtin_mul_overflow(count, factor, &bytes)) return bytes;
  }
  return std::nullopt;
}

uint64_t parse_node_memory(std::string_view text) {
  const std::optional<uint64_t> bytes = parse_size(text);
  if (!bytes) {
    throw std::invalid_argument(
        fmt::format("--memory: '{}' is not a size; write it like 512mb or 4gb", text));
  }
  if (*bytes < kMinNodeBytes || *bytes > kMaxPoolBytes) {
    throw std::invalid_argument(fmt::format("--memory must be between {}mb and {}gb",
                                            kMinNodeBytes >> 20, kMaxPoolBytes >> 30));
  }
  return *bytes;
}

std::string format_size(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  constexpr std::string_view kPrefixes = "KMGTPE";
  double amount = static_cast<double>(bytes) / 1024;
  size_t prefix = 0;
  for (; amount >= 1024; amount /= 1024) ++prefix;
  return fmt::format("{:.1f} {}B", amount, kPrefixes[prefix]);
}

}  // namespace fusee
