#include "gateway/types/bitfield.h"

#include <algorithm>
#include <limits>

#include "gateway/types/bitmap.h"

namespace fusee {
namespace {

// Holds any sum of two 64-bit numbers, and the nine bytes that a field can touch.
using WideInteger = __int128_t;

// Fields closer than this share a window.
constexpr uint64_t kMaxWindowGapBytes = 256;

WideInteger mask_of(const BitField& field) {
  return (WideInteger{1} << field.width) - 1;
}

WideInteger highest_in(const BitField& field) {
  return mask_of(field) >> (field.is_signed ? 1 : 0);
}

int64_t wrap_into(const BitField& field, WideInteger number) {
  number &= mask_of(field);
  return static_cast<int64_t>(number > highest_in(field) ? number - mask_of(field) - 1 : number);
}

std::optional<int64_t> fit_into(const BitField& field, WideInteger number, FieldOverflow overflow) {
  if (overflow == FieldOverflow::wrap) return wrap_into(field, number);
  const WideInteger highest = highest_in(field);
  const WideInteger nearest = std::clamp(number, highest - mask_of(field), highest);
  if (nearest != number && overflow == FieldOverflow::fail) return std::nullopt;
  return static_cast<int64_t>(nearest);
}

uint64_t bits_after(const BitField& field) {
  return field.end_byte() * 8 - field.offset - field.width;
}

}  // namespace

std::optional<int64_t> BitField::assigned(int64_t value, FieldOverflow overflow) const {
  // Redis takes two kinds of negative values for too large: any for an unsigned field, and those
  // that lie 2^63 or more below a narrow field's highest.
  const bool as_unsigned =
      !is_signed || (width < 64 && highest_in(*this) - value > std::numeric_limits<int64_t>::max());
  return fit_into(*this, as_unsigned ? static_cast<uint64_t>(value) : WideInteger{value}, overflow);
}

std::optional<int64_t> BitField::added(int64_t value, int64_t amount,
                                       FieldOverflow overflow) const {
  return fit_into(*this, WideInteger{value} + amount, overflow);
}

FieldEditor::FieldEditor(Transaction& db, const Value& string, std::vector<BitField> fields)
    : db_(db), size_(string.size) {
  std::ranges::sort(fields, {}, &BitField::offset);
  uint64_t end = 0;
  for (const BitField& field : fields) {
    if (windows_.empty() || field.first_byte() > end + kMaxWindowGapBytes) {
      windows_.push_back({field.first_byte()});
    }
    end = std::max(end, field.end_byte());
    windows_.back().bytes.resize(end - windows_.back().start);
  }
  for (Window& window : windows_) bitmap::read_padded(db, string, window.start, window.bytes);
}

FieldEditor::Window& FieldEditor::window_at(uint64_t byte) {
  return *std::prev(std::ranges::upper_bound(windows_, byte, {}, &Window::start));
}

int64_t FieldEditor::get(BitField field) {
  const Window& window = window_at(field.first_byte());
  WideInteger bits = 0;
  for (uint64_t at = field.first_byte(); at < field.end_byte(); ++at) {
    bits = bits << 8 | static_cast<uint8_t>(window.bytes[at - window.start]);
  }
  return wrap_into(field, bits >> bits_after(field));
}

void FieldEditor::set(BitField field, int64_t value) {
  WideInteger flips = ((get(field) ^ value) & mask_of(field)) << bits_after(field);
  Window& window = window_at(field.first_byte());
  window.changed |= flips != 0;
  for (uint64_t end = field.end_byte(); flips != 0; flips >>= 8) {
    window.bytes[--end - window.start] ^= static_cast<char>(flips);
  }
}

void FieldEditor::store(Key key, uint64_t least_bytes) {
  if (least_bytes > size_) {
    size_ = least_bytes;
    window_at(size_ - 1).changed = true;
  }
  for (const Window& window : windows_) {
    if (!window.changed) continue;
    db_.write_at(key, window.start, std::string_view(window.bytes).substr(0, size_ - window.start));
  }
}

}  // namespace fusee
