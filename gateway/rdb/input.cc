#include "gateway/rdb/input.h"

#include <liblzf/lzf.h>

#include <algorithm>

#include "gateway/rdb/crc64.h"

namespace fusee {
namespace {

constexpr size_t kInputWindowBytes = size_t{64} << 10;
constexpr uint64_t kStringPartBytes = uint64_t{1} << 20;

uint64_t within_limit(uint64_t size, uint64_t max_bytes) {
  if (size <= max_bytes) return size;
  throw RdbError(RdbError::Cause::corrupt, "the data is corrupt or too large: a string claims " +
                                               std::to_string(size) + " bytes, and the limit is " +
                                               std::to_string(max_bytes));
}

// Adds up LZF's runs. Each opens with a byte whose top three bits are zero before literal bytes,
// or else the length of a repeat, which goes on in the next byte if they are all set.
uint64_t expanded_size(std::string_view compressed) {
  uint64_t size = 0;
  size_t at = 0;
  while (at < compressed.size()) {
    const auto control = static_cast<uint8_t>(compressed[at++]);
    const unsigned repeat = control >> 5U;
    if (repeat == 7 && at < compressed.size()) size += static_cast<uint8_t>(compressed[at++]);
    size += repeat == 0 ? control + 1U : repeat + 2;
    at += repeat == 0 ? control + 1U : 1;
  }
  require_in_rdb(at == compressed.size(), "a compressed string ends within a run");
  return size;
}

void expand(std::string_view compressed, uint64_t size, std::string& into) {
  require_in_rdb(size > 0 && expanded_size(compressed) == size,
                 "a compressed string has the wrong length");
  into.resize(size);
  require_in_rdb(lzf_decompress(compressed.data(), static_cast<unsigned>(compressed.size()),
                                into.data(), static_cast<unsigned>(size)) == size,
                 "a compressed string does not expand");
}

}  // namespace

RdbMark RdbInput::mark() {
  const size_t summed = summed_.offset - window_offset_;
  summed_ = {offset(), crc64(summed_.crc, window_.substr(summed, used_ - summed))};
  return summed_;
}

void RdbInput::rewind(RdbMark mark) {
  if (mark.offset < window_offset_ || mark.offset > window_offset_ + window_.size()) {
    window_ = {};
    window_offset_ = mark.offset;
  }
  used_ = mark.offset - window_offset_;
  summed_ = mark;
}

bool RdbInput::refill() {
  if (!source_) return false;
  window_offset_ = mark().offset;
  window_ = {};
  used_ = 0;
  buffer_.resize(kInputWindowBytes);
  window_ = {buffer_.data(), source_(window_offset_, buffer_)};
  return !window_.empty();
}

std::string_view RdbInput::take_some(uint64_t most) {
  if (at_end()) throw RdbError(RdbError::Cause::cut, "the data is cut short");
  const std::string_view bytes = window_.substr(used_, most);
  used_ += bytes.size();
  return bytes;
}

uint64_t RdbInput::little_endian(size_t width) {
  uint64_t number = 0;
  for (size_t i = 0; i < width; ++i) number |= uint64_t{byte()} << (8 * i);
  return number;
}

uint64_t RdbInput::length_from(uint8_t first) {
  if (first < rdb_length::k14Bits) return first;
  if (first < rdb_length::k32Bits) return static_cast<uint64_t>(first & 0x3f) << 8 | byte();
  if (first == rdb_length::k32Bits) return __builtin_bswap64(little_endian(4)) >> 32;
  require_in_rdb(first == rdb_length::k64Bits, "a length has an unknown form");
  return __builtin_bswap64(little_endian(8));
}

void RdbInput::raw(uint64_t size, std::string& into) {
  into.clear();
  while (into.size() < size) into += take_some(size - into.size());
}

void RdbInput::encoded_string(uint8_t first, std::string& into, uint64_t max_bytes) {
  require_in_rdb(first <= rdb_length::kCompressed, "a string has an unknown form");
  if (first != rdb_length::kCompressed) {
    const size_t width = size_t{1} << (first - rdb_length::kInt8);
    into = std::to_string(sign_extended(little_endian(width), 8 * width));
    return;
  }
  const uint64_t compressed_size = within_limit(length(), max_bytes);
  const uint64_t size = within_limit(length(), max_bytes);
  std::string compressed;
  raw(compressed_size, compressed);
  expand(compressed, size, into);
}

void RdbInput::string(std::string& into, uint64_t max_bytes) {
  const uint8_t first = byte();
  if (first >= rdb_length::kInt8) return encoded_string(first, into, max_bytes);
  raw(within_limit(length_from(first), max_bytes), into);
}

void RdbInput::string_in_parts(absl::FunctionRef<void(std::string_view)> take) {
  std::string part;
  const uint8_t first = byte();
  if (first >= rdb_length::kInt8) {
    encoded_string(first, part, kMaxStringBytes);
    return take(part);
  }
  uint64_t left = within_limit(length_from(first), kMaxStringBytes);
  do {
    raw(std::min(left, kStringPartBytes), part);
    take(part);
    left -= part.size();
  } while (left > 0);
}

}  // namespace fusee
