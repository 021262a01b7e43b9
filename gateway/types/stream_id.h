#pragma once

#include <compare>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

namespace fusee {

// Big-endian, so that the bytes sort as the numbers do.
inline void append_big_endian(std::string& bytes, uint64_t number) {
  const uint64_t swapped = __builtin_bswap64(number);
  bytes.append(reinterpret_cast<const char*>(&swapped), sizeof swapped);
}

inline uint64_t big_endian_in(std::string_view bytes) {
  uint64_t swapped = 0;
  bytes.copy(reinterpret_cast<char*>(&swapped), sizeof swapped);
  return __builtin_bswap64(swapped);
}

struct StreamId {
  static constexpr size_t kKeyBytes = 16;
  static constexpr uint64_t kMaxPart = std::numeric_limits<uint64_t>::max();

  uint64_t ms = 0;
  uint64_t sequence = 0;

  auto operator<=>(const StreamId&) const =
      default;  // NOLINT(modernize-use-nullptr): a false alarm

  [[nodiscard]] static constexpr StreamId max() { return {kMaxPart, kMaxPart}; }
  [[nodiscard]] std::optional<StreamId> next() const {
    if (*this == max()) return std::nullopt;
    return StreamId{ms + (sequence == kMaxPart ? 1 : 0), sequence + 1};
  }
  [[nodiscard]] std::optional<StreamId> previous() const {
    if (*this == StreamId{}) return std::nullopt;
    return StreamId{ms - (sequence == 0 ? 1 : 0), sequence - 1};
  }

  [[nodiscard]] std::string text() const {
    return std::to_string(ms) + '-' + std::to_string(sequence);
  }

  // `prefix` and then the ID, as trees and RDB files hold it.
  [[nodiscard]] std::string key(std::string_view prefix = {}) const {
    std::string bytes;
    bytes.reserve(prefix.size() + kKeyBytes);
    bytes += prefix;
    append_big_endian(bytes, ms);
    append_big_endian(bytes, sequence);
    return bytes;
  }
  [[nodiscard]] static StreamId at_end_of(std::string_view key) {
    key.remove_prefix(key.size() - kKeyBytes);
    return {big_endian_in(key), big_endian_in(key.substr(sizeof ms))};
  }
};

// Both ends are included.
struct StreamInterval {
  StreamId first;
  StreamId last = StreamId::max();
};

}  // namespace fusee
