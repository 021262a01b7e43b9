#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "fuseecore/tree/tree_ref.h"

namespace fusee {

// A short sequence of strings, for a collection's packed bytes. No bytes are an empty sequence.
//
//   u16 count, with a mark in its top bit | for each: a length of one byte, or of two | bytes
class Packed {
 public:
  static constexpr size_t kHeadBytes = 2;

  explicit Packed(std::string_view bytes) : bytes_(bytes) {}

  // What a string adds to a sequence.
  static constexpr size_t bytes_for(size_t length) { return length + (length < kLong ? 1 : 2); }

  [[nodiscard]] size_t size() const { return head() % kMark; }
  // One bit for the sequence's owner.
  [[nodiscard]] bool marked() const { return head() >= kMark; }

  // Strings are named by their offsets.
  [[nodiscard]] static size_t begin() { return kHeadBytes; }
  [[nodiscard]] size_t end() const { return bytes_.empty() ? kHeadBytes : bytes_.size(); }
  // The string at `offset`, which moves on to the next.
  std::string_view next(size_t& offset) const {
    size_t length = static_cast<uint8_t>(bytes_[offset++]);
    if (length >= kLong) length = (length - kLong) << 8 | static_cast<uint8_t>(bytes_[offset++]);
    offset += length;
    return {bytes_.data() + offset - length, length};
  }
  [[nodiscard]] size_t skip(size_t offset, size_t strings) const {
    for (; strings > 0; --strings) next(offset);
    return offset;
  }

  // `text` must be shorter than 32 KB. Returns the offset after it.
  static size_t insert(std::string& bytes, size_t offset, std::string_view text) {
    set_head(bytes, Packed(bytes).head() + 1);
    bytes.insert(offset, bytes_for(text.size()), '\0');
    if (text.size() >= kLong) bytes[offset++] = static_cast<char>(kLong + (text.size() >> 8));
    bytes[offset++] = static_cast<char>(text.size());
    return offset + text.copy(bytes.data() + offset, text.size());
  }
  static size_t append(std::string& bytes, std::string_view text) {
    return insert(bytes, Packed(bytes).end(), text);
  }
  static void erase(std::string& bytes, size_t offset, size_t strings) {
    bytes.erase(offset, Packed(bytes).skip(offset, strings) - offset);
    set_head(bytes, Packed(bytes).head() - strings);
  }
  static void mark(std::string& bytes, bool marked) {
    set_head(bytes, Packed(bytes).size() + (marked ? kMark : 0));
  }

 private:
  static constexpr size_t kLong = 128;
  static constexpr size_t kMark = size_t{1} << 15;

  [[nodiscard]] size_t head() const {
    return bytes_.empty() ? 0 : load_unaligned<uint16_t>(bytes_.data());
  }
  static void set_head(std::string& bytes, size_t head) {
    if (bytes.empty()) bytes.resize(kHeadBytes);
    const auto narrow = static_cast<uint16_t>(head);
    std::memcpy(bytes.data(), &narrow, sizeof narrow);
  }

  std::string_view bytes_;
};

}  // namespace fusee
