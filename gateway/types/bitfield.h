#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fuseecore/txn/transaction.h"

namespace fusee {

enum class FieldOverflow : uint8_t { wrap, saturate, fail };

// An integer at any bit of a string, highest bit first: up to 64 bits if signed, else up to 63.
struct BitField {
  uint64_t offset = 0;
  uint32_t width = 1;
  bool is_signed = false;

  [[nodiscard]] uint64_t first_byte() const { return offset / 8; }
  [[nodiscard]] uint64_t end_byte() const { return (offset + width + 7) / 8; }

  // What the field holds after an assignment or an addition; nothing if that fails.
  [[nodiscard]] std::optional<int64_t> assigned(int64_t value, FieldOverflow overflow) const;
  [[nodiscard]] std::optional<int64_t> added(int64_t value, int64_t amount,
                                             FieldOverflow overflow) const;
};

// Copies of the parts of a string that some fields lie in, so that many edits cost few writes, and
// memory in proportion to their number and not to their offsets.
class FieldEditor {
 public:
  FieldEditor(Transaction& db, const Value& string, std::vector<BitField> fields);

  // These two take only the constructor's fields.
  [[nodiscard]] int64_t get(BitField field);
  void set(BitField field, int64_t value);
  // Stores what has changed, and pads the string to `least_bytes`, where one of the fields ends.
  void store(Key key, uint64_t least_bytes);

 private:
  struct Window {
    uint64_t start = 0;
    std::string bytes;
    bool changed = false;
  };

  Window& window_at(uint64_t byte);

  Transaction& db_;
  uint64_t size_;
  std::vector<Window> windows_;  // in order, and apart
};

}  // namespace fusee
