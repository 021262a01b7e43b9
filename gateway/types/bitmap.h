#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "fuseecore/txn/transaction.h"

// Strings as rows of bits, where bit 0 is the highest of byte 0. Long ones are worked on in pieces
// of bounded size.
namespace fusee::bitmap {

// The bits from `first` up to `end`.
struct BitRange {
  uint64_t first = 0;
  uint64_t end = 0;
};

// Copies the bytes from `offset` on, with zeros for those past the string's end.
void read_padded(Transaction& db, const Value& string, uint64_t offset, std::span<char> into);

// In these two, the range must lie within the string.
[[nodiscard]] uint64_t count_ones(Transaction& db, const Value& string, BitRange range);
[[nodiscard]] std::optional<uint64_t> find_bit(Transaction& db, const Value& string, BitRange range,
                                               bool bit);

enum class BitOperator : uint8_t { all, any, odd, invert };

// Replaces `target`, which may hold a source, with `size` bytes. Sources are padded with zeros.
void combine(Transaction& db, BitOperator operation, std::span<const Value> sources, Key target,
             uint64_t size);

}  // namespace fusee::bitmap
