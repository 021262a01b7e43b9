#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "fuseecore/txn/transaction.h"
#include "gateway/rdb/format.h"

namespace fusee {

// As pread: copies bytes from `offset` on and says how many, which is zero only at the end.
using RdbSource = std::function<size_t(uint64_t offset, std::span<char> into)>;

// A place in a file, with the checksum of all before it.
struct RdbMark {
  uint64_t offset = 0;
  uint64_t crc = 0;
};

// Reads the format's numbers and strings, or throws RdbError. Memory is taken only for bytes that
// have arrived, never on the word of a length.
class RdbInput {
 public:
  explicit RdbInput(RdbSource source) : source_(std::move(source)) {}
  // `bytes` must outlive this.
  explicit RdbInput(std::string_view bytes) : window_(bytes) {}
  RdbInput(const RdbInput&) = delete;
  RdbInput& operator=(const RdbInput&) = delete;
  ~RdbInput() = default;

  [[nodiscard]] uint64_t offset() const { return window_offset_ + used_; }
  [[nodiscard]] bool at_end() { return used_ == window_.size() && !refill(); }
  [[nodiscard]] RdbMark mark();
  void rewind(RdbMark mark);

  uint8_t byte() { return static_cast<uint8_t>(take_some(1).front()); }
  RdbTag tag() { return static_cast<RdbTag>(byte()); }
  uint64_t little_endian(size_t width);
  uint64_t length() { return length_from(byte()); }
  // These two replace what `into` held.
  void raw(uint64_t size, std::string& into);
  void string(std::string& into, uint64_t max_bytes = kMaxStringBytes);
  // Gives at least one part. Only a compressed string has a part of more than a megabyte.
  void string_in_parts(absl::FunctionRef<void(std::string_view)> take);

 private:
  bool refill();
  // At least one byte.
  std::string_view take_some(uint64_t most);
  uint64_t length_from(uint8_t first);
  void encoded_string(uint8_t first, std::string& into, uint64_t max_bytes);

  RdbSource source_;
  std::string buffer_;
  std::string_view window_;
  uint64_t window_offset_ = 0;
  size_t used_ = 0;
  RdbMark summed_;  // lies in the window's used part
};

}  // namespace fusee
