#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <compare>
#include <cstddef>
#include <cstdint>

namespace fusee {

// A byte of the pool, whichever nodes hold it. Zero is no address.
struct Address {
  uint64_t bytes = 0;

  // Objects start on 32-byte units, so 36 bits reach 2 TB.
  static constexpr uint64_t kUnitBytes = 32;
  static constexpr unsigned kUnitBits = 36;
  static constexpr uint64_t kUnitMask = (uint64_t{1} << kUnitBits) - 1;

  static constexpr Address from_units(uint64_t units) { return {(units & kUnitMask) * kUnitBytes}; }
  [[nodiscard]] constexpr uint64_t units() const { return bytes / kUnitBytes; }

  constexpr Address operator+(uint64_t offset) const { return {bytes + offset}; }
  explicit constexpr operator bool() const { return bytes != 0; }
  constexpr bool operator==(const Address&) const = default;
};

// Object sizes: every 32 bytes from 64 to 512, then eight steps per doubling up to 16 KB.
enum class SizeClass : uint8_t {};

inline constexpr size_t kSizeClasses = 55;
inline constexpr size_t kMinObjectBytes = 64;
inline constexpr size_t kMaxObjectBytes = size_t{16} << 10;

// Has a row for every 6-bit value, so that no stored class can index past it.
inline constexpr std::array<uint32_t, 64> kClassBytes = [] {
  std::array<uint32_t, 64> sizes{};
  uint32_t size = kMinObjectBytes;
  for (uint32_t& entry : sizes) {
    entry = std::min<uint32_t>(size, kMaxObjectBytes);
    size += std::max(32U, std::bit_floor(size) / 8);
  }
  return sizes;
}();
static_assert(kClassBytes[kSizeClasses - 1] == kMaxObjectBytes);
static_assert(kClassBytes[kSizeClasses - 2] < kMaxObjectBytes);

constexpr uint32_t bytes_of(SizeClass size_class) {
  return kClassBytes[static_cast<size_t>(size_class)];
}

// The smallest class that holds `bytes`, which is at most kMaxObjectBytes.
constexpr SizeClass class_for(size_t bytes) {
  const size_t last = std::max(bytes, kMinObjectBytes) - 1;
  if (last < 512) return static_cast<SizeClass>(last / 32 - 1);
  const size_t step_bits = std::bit_width(last) - 4;
  return static_cast<SizeClass>((last >> step_bits) + 8 * step_bits - 41);
}

struct ObjectRef {
  Address address;
  SizeClass size_class{};
};

}  // namespace fusee
