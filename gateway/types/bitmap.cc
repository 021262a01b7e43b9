#include "gateway/types/bitmap.h"

#include <algorithm>
#include <bit>
#include <functional>
#include <vector>

namespace fusee::bitmap {
namespace {

// Whole words are counted and combined, so that a piece is padded to a multiple of them.
using Piece = std::vector<uint64_t>;

constexpr uint64_t kFirstPieceBytes = 4096;
constexpr uint64_t kMaxPieceBytes = uint64_t{512} << 10;

std::span<char> resize_piece(Piece& piece, uint64_t bytes) {
  piece.resize((bytes + 7) / 8);
  piece.back() = 0;
  return {reinterpret_cast<char*>(piece.data()), bytes};
}

// Calls visit(piece, its first bit) until that returns false. A piece has a one wherever the
// string has `bit` within the range. Pieces grow, so that a search that ends early reads little.
template <typename Visitor>
void for_each_piece(Transaction& db, const Value& string, BitRange range, bool bit, Visitor visit) {
  if (range.first >= range.end) return;
  const uint64_t end = (range.end + 7) / 8;
  Piece piece;
  uint64_t limit = kFirstPieceBytes;
  for (uint64_t at = range.first / 8; at < end; limit = std::min(limit * 4, kMaxPieceBytes)) {
    const std::span<char> bytes = resize_piece(piece, std::min(limit, end - at));
    db.read(string, at, bytes);
    if (!bit) {
      for (uint64_t& word : piece) word = ~word;
      std::fill_n(bytes.data() + bytes.size(), piece.size() * 8 - bytes.size(), '\0');
    }
    if (at == range.first / 8) bytes.front() &= static_cast<char>(0xff >> range.first % 8);
    if (at + bytes.size() == end) bytes.back() &= static_cast<char>(0xff << (end * 8 - range.end));
    if (!visit(piece, at * 8)) return;
    at += bytes.size();
  }
}

void fold_piece(BitOperator operation, Piece& result, const Piece& operand) {
  const auto fold = [&](auto step) {
    std::ranges::transform(result, operand, result.begin(), step);
  };
  if (operation == BitOperator::all) return fold(std::bit_and());
  operation == BitOperator::any ? fold(std::bit_or()) : fold(std::bit_xor());
}

}  // namespace

void read_padded(Transaction& db, const Value& string, uint64_t offset, std::span<char> into) {
  const uint64_t stored =
      std::min<uint64_t>(into.size(), string.size - std::min(offset, string.size));
  if (stored > 0) db.read(string, offset, into.first(stored));
  std::ranges::fill(into.subspan(stored), '\0');
}

uint64_t count_ones(Transaction& db, const Value& string, BitRange range) {
  uint64_t ones = 0;
  for_each_piece(db, string, range, true, [&](const Piece& piece, uint64_t /*first_bit*/) {
    for (const uint64_t word : piece) ones += std::popcount(word);
    return true;
  });
  return ones;
}

std::optional<uint64_t> find_bit(Transaction& db, const Value& string, BitRange range, bool bit) {
  static_assert(std::endian::native == std::endian::little);
  std::optional<uint64_t> found;
  for_each_piece(db, string, range, bit, [&](const Piece& piece, uint64_t first_bit) {
    const auto word = std::ranges::find_if(piece, [](uint64_t bits) { return bits != 0; });
    if (word == piece.end()) return true;
    found = first_bit + (word - piece.begin()) * 64 + std::countl_zero(__builtin_bswap64(*word));
    return false;
  });
  return found;
}

void combine(Transaction& db, BitOperator operation, std::span<const Value> sources, Key target,
             uint64_t size) {
  Piece result;
  Piece operand;
  for (uint64_t at = 0; at < size; at += kMaxPieceBytes) {
    const std::span<char> bytes = resize_piece(result, std::min(kMaxPieceBytes, size - at));
    read_padded(db, sources.front(), at, bytes);
    for (const Value& source : sources.subspan(1)) {
      if (source.size <= at && operation != BitOperator::all) continue;
      read_padded(db, source, at, resize_piece(operand, bytes.size()));
      fold_piece(operation, result, operand);
    }
    if (operation == BitOperator::invert) {
      for (uint64_t& word : result) word = ~word;
    }
    const std::string_view text(bytes.data(), bytes.size());
    at == 0 ? db.put(target, text) : db.write_at(target, at, text);
  }
}

}  // namespace fusee::bitmap
