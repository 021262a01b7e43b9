#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "gateway/rdb/input.h"

namespace fusee {

// As pwrite, but it takes all the bytes or throws. Only a rewind makes an offset go back.
using RdbSink = std::function<void(uint64_t offset, std::string_view bytes)>;

// Writes the format's numbers and strings through a buffer.
class RdbOutput {
 public:
  explicit RdbOutput(RdbSink sink) : sink_(std::move(sink)) {}

  [[nodiscard]] uint64_t offset() const { return buffer_offset_ + buffer_.size(); }
  [[nodiscard]] RdbMark mark();
  // Takes back what was written since. The sink may be left with stale bytes past the final offset.
  void rewind(RdbMark mark);
  void flush();

  void byte(uint8_t value) { little_endian(value, 1); }
  void tag(RdbTag value) { byte(static_cast<uint8_t>(value)); }
  void little_endian(uint64_t number, size_t width);
  void length(uint64_t number);
  void raw(std::string_view bytes);
  // As an integer or compressed, where that is shorter.
  void string(std::string_view text);
  // Of all that was written before. It flushes.
  void checksum();

 private:
  bool try_integer(std::string_view text);
  bool try_compressed(std::string_view text);

  RdbSink sink_;
  std::string buffer_;
  uint64_t buffer_offset_ = 0;
  RdbMark summed_;  // lies in the buffer
  std::string compressed_;
};

}  // namespace fusee
