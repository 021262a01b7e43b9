#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// A listpack:  u32 bytes | u16 elements, or 65535 | elements | 0xff
// An element:  a head, with an integer or a length | a string's bytes | the size of those two
namespace fusee {

namespace listpack {
inline constexpr size_t kHeadBytes = 6;
inline constexpr uint64_t kUncounted = 0xffff;
// An element's first byte. Lower ones are integers, and all but the last forms share it with data.
inline constexpr uint8_t kShortText = 0x80, kInt13 = 0xc0, kMediumText = 0xe0, kLongText = 0xf0,
                         kInt16 = 0xf1, kInt64 = 0xf4, kEnd = 0xff;

// For the forms from kInt16 to kInt64.
constexpr size_t integer_width(uint8_t form) {
  return form == kInt64 ? 8 : form - kInt16 + 2U;
}

// The size that ends an element, which is read backwards.
void append_back_size(std::string& bytes, uint64_t size);
}  // namespace listpack

class ListpackBuilder {
 public:
  void add(int64_t number);
  // Text that spells an integer is stored as one.
  void add(std::string_view text);
  // Leaves this empty.
  [[nodiscard]] std::string finish();

 private:
  void end_element(size_t start);

  std::string bytes_ = std::string(listpack::kHeadBytes, '\0');
  uint64_t elements_ = 0;
};

}  // namespace fusee
