#include "gateway/rdb/compact_reader.h"

#include <array>

#include "gateway/rdb/format.h"
#include "gateway/rdb/listpack.h"

// zipmap:   u8 pairs, if below 254 | (length | field | length | u8 padding | value | padding)... |
// 0xff ziplist:  u32 bytes | u32 offset of the last | u16 elements | (previous size | head |
// bytes)... | 0xff intset:   u32 width | u32 count | ascending integers
namespace fusee {
namespace {

// In zipmaps and ziplists, a length of four bytes follows this.
constexpr uint8_t kLongLengthFollows = 254;
constexpr uint8_t kZiplistLongText = 0x80, kZiplistZero = 0xf1, kZiplistTwelve = 0xfd;

// Zero for a head that is no such integer's.
size_t ziplist_integer_width(uint8_t head) {
  switch (head) {
    case 0xfe:
      return 1;
    case 0xc0:
      return 2;
    case 0xf0:
      return 3;
    case 0xd0:
      return 4;
    case 0xe0:
      return 8;
    default:
      return 0;
  }
}

}  // namespace

CompactReader::CompactReader(CompactForm form, std::string_view bytes)
    : form_(form), rest_(bytes), size_(bytes.size()) {
  if (form == CompactForm::zipmap) {
    if (const uint8_t pairs = take_byte(); pairs < kLongLengthFollows)
      promised_elements_ = 2 * pairs;
  } else if (form == CompactForm::intset) {
    integer_width_ = little_endian_in(take(4));
    require(integer_width_ == 2 || integer_width_ == 4 || integer_width_ == 8,
            "has an unknown width");
    promised_elements_ = little_endian_in(take(4));
  } else {
    require(little_endian_in(take(4)) == size_, "has the wrong size");
    if (form == CompactForm::ziplist) promised_tail_offset_ = little_endian_in(take(4));
    const uint64_t count = little_endian_in(take(2));
    if (count != listpack::kUncounted) promised_elements_ = count;
  }
  previous_offset_ = offset();
}

void CompactReader::require(bool holds, std::string_view finding) const {
  constexpr std::array kNames{"a zipmap ", "a ziplist ", "an intset ", "a listpack "};
  if (!holds) refuse_corrupt_rdb(kNames.at(static_cast<size_t>(form_)) + std::string(finding));
}

std::string_view CompactReader::take(uint64_t size) {
  require(size <= rest_.size(), "runs past its end");
  const std::string_view bytes = rest_.substr(0, size);
  rest_.remove_prefix(size);
  return bytes;
}

int64_t CompactReader::take_integer(size_t width) {
  return sign_extended(little_endian_in(take(width)), 8 * width);
}

bool CompactReader::reach_end() {
  if (form_ == CompactForm::intset ? !rest_.empty() : !rest_.starts_with('\xff')) return false;
  require(rest_.size() <= 1, "goes on past its end mark");
  require(promised_elements_.value_or(elements_) == elements_, "has the wrong count");
  require(form_ != CompactForm::ziplist || promised_tail_offset_ == previous_offset_,
          "misplaces its last element");
  return true;
}

bool CompactReader::next(std::string& element) {
  if (reach_end()) return false;
  const size_t start = offset();
  switch (form_) {
    case CompactForm::zipmap:
      read_from_zipmap(element);
      break;
    case CompactForm::ziplist:
      read_from_ziplist(element);
      break;
    case CompactForm::intset:
      read_from_intset(element);
      break;
    case CompactForm::listpack:
      read_from_listpack(element);
      break;
  }
  previous_offset_ = start;
  ++elements_;
  return true;
}

void CompactReader::read_from_zipmap(std::string& element) {
  uint64_t length = take_byte();
  if (length == kLongLengthFollows) length = little_endian_in(take(4));
  const uint8_t padding = elements_ % 2 == 1 ? take_byte() : 0;
  element = take(length);
  take(padding);
}

void CompactReader::read_from_ziplist(std::string& element) {
  const size_t previous_size = offset() - previous_offset_;
  uint64_t claimed = take_byte();
  if (claimed == kLongLengthFollows) claimed = little_endian_in(take(4));
  require(claimed == previous_size, "has a wrong link");
  const uint8_t head = take_byte();
  if (head < 0x40) {
    element = take(head);
  } else if (head < kZiplistLongText) {
    element = take(static_cast<uint64_t>(head & 0x3f) << 8 | take_byte());
  } else if (head == kZiplistLongText) {
    element = take(__builtin_bswap64(little_endian_in(take(4))) >> 32);
  } else if (head >= kZiplistZero && head <= kZiplistTwelve) {
    element = std::to_string(head - kZiplistZero);
  } else {
    const size_t width = ziplist_integer_width(head);
    require(width > 0, "has an element of an unknown form");
    element = std::to_string(take_integer(width));
  }
}

void CompactReader::read_from_intset(std::string& element) {
  const int64_t number = take_integer(integer_width_);
  require(elements_ == 0 || number > previous_integer_, "is out of order");
  previous_integer_ = number;
  element = std::to_string(number);
}

void CompactReader::read_from_listpack(std::string& element) {
  const size_t start = offset();
  const uint8_t head = take_byte();
  if (head < listpack::kShortText) {
    element = std::to_string(head);
  } else if (head < listpack::kInt13) {
    element = take(head & 0x3f);
  } else if (head < listpack::kMediumText) {
    element = std::to_string(sign_extended(uint64_t{head} << 8 | take_byte(), 13));
  } else if (head < listpack::kLongText) {
    element = take(static_cast<uint64_t>(head & 0x0f) << 8 | take_byte());
  } else if (head == listpack::kLongText) {
    element = take(little_endian_in(take(4)));
  } else {
    require(head <= listpack::kInt64, "has an element of an unknown form");
    element = std::to_string(take_integer(listpack::integer_width(head)));
  }
  std::string back_size;
  listpack::append_back_size(back_size, offset() - start);
  require(take(back_size.size()) == back_size, "has a wrong link");
}

}  // namespace fusee
