#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

// The constants of Redis's snapshot format, which DUMP payloads share.
namespace fusee {

inline constexpr uint32_t kOldestRdbVersion = 6;
inline constexpr uint32_t kNewestRdbVersion = 11;
inline constexpr uint32_t kWrittenRdbVersion = 10;
inline constexpr std::string_view kRdbMagic = "REDIS";

// The byte that opens a record: the form of a key's value, or something else.
enum class RdbTag : uint8_t {
  string = 0,
  list = 1,
  set = 2,
  zset_with_text_scores = 3,
  hash = 4,
  zset = 5,
  first_module = 6,
  module = 7,
  hash_zipmap = 9,
  list_ziplist = 10,
  set_intset = 11,
  zset_ziplist = 12,
  hash_ziplist = 13,
  list_of_ziplists = 14,
  stream_1 = 15,
  hash_listpack = 16,
  zset_listpack = 17,
  list_of_listpacks = 18,
  stream_2 = 19,
  set_listpack = 20,
  stream_3 = 21,

  library = 245,
  prerelease_library = 246,
  module_aux = 247,
  idle_seconds = 248,
  frequency = 249,
  aux = 250,
  table_sizes = 251,
  deadline_ms = 252,
  deadline_seconds = 253,
  database = 254,
  end = 255,
};

// The first byte of a length, or of a string that has none.
namespace rdb_length {
inline constexpr uint8_t k14Bits = 0x40, k32Bits = 0x80, k64Bits = 0x81;
inline constexpr uint8_t kInt8 = 0xc0, kInt16 = 0xc1, kInt32 = 0xc2, kCompressed = 0xc3;
}  // namespace rdb_length

// What a node of RdbTag::list_of_listpacks holds.
inline constexpr uint64_t kPlainListNode = 1, kPackedListNode = 2;
// The flags of an entry in a stream's node.
inline constexpr int64_t kEntryDeleted = 1, kEntrySharesNames = 2;

// What eviction knows of a key. A file has at most one of the two.
struct RdbUsage {
  std::optional<uint64_t> idle_seconds;
  std::optional<uint8_t> frequency;
};

// Input that cannot be taken. what() names the cause, and quotes none of the input.
class RdbError : public std::runtime_error {
 public:
  enum class Cause : uint8_t {
    not_rdb,
    newer_version,
    module_data,
    unsupported,  // valid, but beyond what Fusee can hold
    cut,
    corrupt,
    bad_checksum,
  };

  RdbError(Cause cause, const std::string& message) : std::runtime_error(message), cause_(cause) {}

  [[nodiscard]] Cause cause() const { return cause_; }

 private:
  Cause cause_;
};

[[noreturn]] inline void refuse_corrupt_rdb(std::string_view finding) {
  throw RdbError(RdbError::Cause::corrupt, "the data is corrupt: " + std::string(finding));
}

inline void require_in_rdb(bool holds, std::string_view finding) {
  if (!holds) refuse_corrupt_rdb(finding);
}

// Of up to eight bytes.
constexpr uint64_t little_endian_in(std::string_view bytes) {
  uint64_t number = 0;
  for (size_t i = bytes.size(); i-- > 0;) number = number << 8 | static_cast<uint8_t>(bytes[i]);
  return number;
}

constexpr int64_t sign_extended(uint64_t number, size_t bits) {
  return static_cast<int64_t>(number << (64 - bits)) >> (64 - bits);
}

constexpr bool fits_in_bits(int64_t number, size_t bits) {
  return sign_extended(static_cast<uint64_t>(number), bits) == number;
}

inline void append_little_endian(std::string& bytes, uint64_t number, size_t width) {
  for (; width > 0; --width, number >>= 8) bytes += static_cast<char>(number);
}

}  // namespace fusee
