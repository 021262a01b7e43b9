#pragma once

#include <compare>
#include <cstdint>

#include "fuseecore/pool/address.h"

namespace fusee {

enum class WordKind : uint8_t {
  empty,      // first, so that an empty word sorts below every pointer
  value,      // points to the key's object
  intent,     // points to an object of a transaction that holds the key
  tentative,  // a proposal on a primary that has no backups; its object may not be written yet
};

// The eight bytes of an index slot.
//
//   pointer:  kind 2 | depth 5 | fingerprint 10 | version 5 | size class 6 | address 36
//   empty:    kind 2 | depth 5 | seat 9 | counter 48
//
// A slot never holds the same word twice while anyone remembers it, and rivals never propose the
// same word. `depth` is that of the last split that moved a key out of this slot; every later word
// inherits it, so even a torn read of a bucket shows that the split took place.
class Word {
 public:
  static constexpr uint32_t kMaxVersion = 31;
  static constexpr unsigned kFingerprintBits = 10;

  constexpr Word() = default;
  explicit constexpr Word(uint64_t bits) : bits_(bits) {}

  static constexpr Word empty(uint64_t write_id, uint32_t depth) {
    const uint64_t seat = write_id >> 54;
    return Word(uint64_t{depth} << kDepthShift | seat << 48 | (write_id << 16 >> 16));
  }
  static constexpr Word pointer(WordKind kind, ObjectRef object, uint32_t fingerprint,
                                uint32_t depth) {
    return Word(static_cast<uint64_t>(kind) << kKindShift | uint64_t{depth} << kDepthShift |
                uint64_t{fingerprint} << kFingerprintShift |
                static_cast<uint64_t>(object.size_class) << kClassShift | object.address.units());
  }

  [[nodiscard]] constexpr uint64_t bits() const { return bits_; }
  [[nodiscard]] constexpr WordKind kind() const {
    return static_cast<WordKind>(bits_ >> kKindShift);
  }
  [[nodiscard]] constexpr bool is_empty() const { return kind() == WordKind::empty; }
  [[nodiscard]] constexpr uint32_t depth() const { return field(kDepthShift, 5); }
  [[nodiscard]] constexpr uint32_t fingerprint() const {
    return field(kFingerprintShift, kFingerprintBits);
  }
  [[nodiscard]] constexpr uint32_t version() const { return field(kVersionShift, 5); }
  [[nodiscard]] constexpr Address address() const { return Address::from_units(bits_); }
  [[nodiscard]] constexpr SizeClass size_class() const {
    return static_cast<SizeClass>(field(kClassShift, 6));
  }
  [[nodiscard]] constexpr ObjectRef object() const { return {address(), size_class()}; }

  [[nodiscard]] constexpr bool points_with(uint32_t wanted_fingerprint) const {
    return fingerprint() == wanted_fingerprint && !is_empty();
  }
  [[nodiscard]] constexpr Word with_kind(WordKind kind) const {
    return Word((bits_ << 2 >> 2) | static_cast<uint64_t>(kind) << kKindShift);
  }
  // The same object under a new word. Needs version() < kMaxVersion.
  [[nodiscard]] constexpr Word next_version() const {
    return Word(bits_ + (uint64_t{1} << kVersionShift));
  }

  constexpr bool operator==(const Word&) const = default;
  constexpr bool operator<(const Word& other) const { return bits_ < other.bits_; }

 private:
  static constexpr unsigned kClassShift = 36;
  static constexpr unsigned kVersionShift = 42;
  static constexpr unsigned kFingerprintShift = 47;
  static constexpr unsigned kDepthShift = 57;
  static constexpr unsigned kKindShift = 62;

  [[nodiscard]] constexpr uint32_t field(unsigned shift, unsigned width) const {
    return static_cast<uint32_t>(bits_ >> shift) & ((1U << width) - 1);
  }

  uint64_t bits_ = 0;
};
static_assert(sizeof(Word) == 8);

}  // namespace fusee
