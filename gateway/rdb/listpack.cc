#include "gateway/rdb/listpack.h"

#include <algorithm>
#include <utility>

#include "gateway/rdb/format.h"
#include "gateway/text/numbers.h"

namespace fusee {

// Seven bits to a byte. From two bytes on, the format moves to the next width one value early.
void listpack::append_back_size(std::string& bytes, uint64_t size) {
  size_t width = size < 128 ? 1 : 2;
  while (width < 5 && size >= (uint64_t{1} << (7 * width)) - (width > 1 ? 1 : 0)) ++width;
  bytes += static_cast<char>(size >> (7 * --width));
  while (width > 0) bytes += static_cast<char>(size >> (7 * --width) | 0x80);
}

void ListpackBuilder::add(int64_t number) {
  const size_t start = bytes_.size();
  const auto bits = static_cast<uint64_t>(number);
  if (bits < listpack::kShortText) {
    bytes_ += static_cast<char>(bits);
  } else if (fits_in_bits(number, 13)) {
    bytes_ += static_cast<char>(listpack::kInt13 | (bits >> 8 & 0x1f));
    bytes_ += static_cast<char>(bits);
  } else {
    uint8_t form = listpack::kInt16;
    while (!fits_in_bits(number, 8 * listpack::integer_width(form))) ++form;
    bytes_ += static_cast<char>(form);
    append_little_endian(bytes_, bits, listpack::integer_width(form));
  }
  end_element(start);
}

void ListpackBuilder::add(std::string_view text) {
  if (const auto number = parse_integer(text)) return add(*number);
  const size_t start = bytes_.size();
  if (text.size() < (1U << 6)) {
    bytes_ += static_cast<char>(listpack::kShortText | text.size());
  } else if (text.size() < (1U << 12)) {
    bytes_ += static_cast<char>(listpack::kMediumText | text.size() >> 8);
    bytes_ += static_cast<char>(text.size());
  } else {
    bytes_ += static_cast<char>(listpack::kLongText);
    append_little_endian(bytes_, text.size(), 4);
  }
  bytes_ += text;
  end_element(start);
}

void ListpackBuilder::end_element(size_t start) {
  listpack::append_back_size(bytes_, bytes_.size() - start);
  ++elements_;
}

std::string ListpackBuilder::finish() {
  bytes_ += static_cast<char>(listpack::kEnd);
  std::string head;
  append_little_endian(head, bytes_.size(), 4);
  append_little_endian(head, std::min(elements_, listpack::kUncounted), 2);
  head.copy(bytes_.data(), head.size());
  return std::exchange(*this, {}).bytes_;
}

}  // namespace fusee
