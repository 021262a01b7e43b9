#include "gateway/rdb/output.h"

#include <liblzf/lzf.h>

#include "fuseecore/runtime/fiber.h"
#include "gateway/rdb/crc64.h"
#include "gateway/text/numbers.h"

namespace fusee {
namespace {

constexpr size_t kOutputBufferBytes = size_t{64} << 10;
constexpr size_t kMinCompressedBytes = 21;
// Compressing a longer string would hold up the gateway's other clients.
constexpr size_t kMaxCompressedBytes = size_t{1} << 20;

// lzf_compress keeps a table of 256 KB on its stack, which is all that a connection's fiber has.
class LzfCompressor {
 public:
  // The size of the result, or zero if it does not fit.
  size_t compress(std::string_view text, std::span<char> into) {
    text_ = text;
    into_ = into;
    fiber_.resume();
    return size_;
  }

 private:
  static constexpr size_t kLzfStackBytes = size_t{1} << 20;

  [[noreturn]] void serve() {
    for (;; fiber_.suspend()) {
      size_ = lzf_compress(text_.data(), static_cast<unsigned>(text_.size()), into_.data(),
                           static_cast<unsigned>(into_.size()));
    }
  }

  std::string_view text_;
  std::span<char> into_;
  size_t size_ = 0;
  FiberContext fiber_{kLzfStackBytes, [this] { serve(); }};
};

}  // namespace

RdbMark RdbOutput::mark() {
  const std::string_view unsummed =
      std::string_view(buffer_).substr(summed_.offset - buffer_offset_);
  summed_ = {offset(), crc64(summed_.crc, unsummed)};
  return summed_;
}

void RdbOutput::rewind(RdbMark mark) {
  buffer_offset_ = std::min(buffer_offset_, mark.offset);
  buffer_.resize(mark.offset - buffer_offset_);
  summed_ = mark;
}

void RdbOutput::flush() {
  if (buffer_.empty()) return;
  sink_(buffer_offset_, buffer_);
  buffer_offset_ = mark().offset;
  buffer_.clear();
}

void RdbOutput::little_endian(uint64_t number, size_t width) {
  append_little_endian(buffer_, number, width);
  if (buffer_.size() >= kOutputBufferBytes) flush();
}

void RdbOutput::length(uint64_t number) {
  const uint64_t swapped = __builtin_bswap64(number);
  if (number < (1U << 6)) return little_endian(number, 1);
  if (number < (1U << 14)) return little_endian(swapped >> 48 | rdb_length::k14Bits, 2);
  const bool is_short = number >> 32 == 0;
  byte(is_short ? rdb_length::k32Bits : rdb_length::k64Bits);
  is_short ? little_endian(swapped >> 32, 4) : little_endian(swapped, 8);
}

void RdbOutput::raw(std::string_view bytes) {
  for (size_t done = 0; done < bytes.size(); done += kOutputBufferBytes) {
    buffer_ += bytes.substr(done, kOutputBufferBytes);
    if (buffer_.size() >= kOutputBufferBytes) flush();
  }
}

bool RdbOutput::try_integer(std::string_view text) {
  const auto number = parse_integer(text);
  if (!number || !fits_in_bits(*number, 32)) return false;
  const int form = fits_in_bits(*number, 8) ? 0 : fits_in_bits(*number, 16) ? 1 : 2;
  byte(static_cast<uint8_t>(rdb_length::kInt8 + form));
  little_endian(static_cast<uint64_t>(*number), size_t{1} << form);
  return true;
}

bool RdbOutput::try_compressed(std::string_view text) {
  if (text.size() < kMinCompressedBytes || text.size() > kMaxCompressedBytes) return false;
  thread_local LzfCompressor compressor;
  compressed_.resize(text.size() - 4);  // less would not pay for the longer head
  const size_t size = compressor.compress(text, compressed_);
  if (size == 0) return false;
  byte(rdb_length::kCompressed);
  length(size);
  length(text.size());
  raw({compressed_.data(), size});
  return true;
}

void RdbOutput::string(std::string_view text) {
  if (try_integer(text) || try_compressed(text)) return;
  length(text.size());
  raw(text);
}

void RdbOutput::checksum() {
  little_endian(mark().crc, sizeof(uint64_t));
  flush();
}

}  // namespace fusee
