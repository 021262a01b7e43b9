#include "gateway/rdb/crc64.h"

#include <array>
#include <bit>
#include <cstring>

namespace fusee {
namespace {

constexpr uint64_t kReflectedJonesPolynomial = 0x95ac9329ac4bc9b5;

// Table i has the effect of a byte that i more follow, so that a step can take eight bytes.
// Boost.CRC takes one.
constexpr auto kCrcTables = [] {
  std::array<std::array<uint64_t, 256>, 8> tables{};
  for (size_t byte = 0; byte < 256; ++byte) {
    uint64_t crc = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * kReflectedJonesPolynomial);
      table[byte] = crc;
    }
  }
  return tables;
}();

}  // namespace

uint64_t crc64(uint64_t crc, std::string_view bytes) {
  static_assert(std::endian::native == std::endian::little);
  for (uint64_t word = 0; bytes.size() >= sizeof word; bytes.remove_prefix(sizeof word)) {
    std::memcpy(&word, bytes.data(), sizeof word);
    word ^= crc;
    crc = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < sizeof word; ++i) crc ^= kCrcTables[7 - i][word >> (8 * i) & 0xff];
  }
  for (const char byte : bytes) {
    crc = (crc >> 8) ^ kCrcTables[0][(crc ^ static_cast<uint8_t>(byte)) & 0xff];
  }
  return crc;
}

}  // namespace fusee
