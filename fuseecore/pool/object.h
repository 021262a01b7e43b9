#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "fuseecore/pool/address.h"
#include "fuseecore/pool/pool_map.h"

namespace fusee {

// A write id is a seat and that seat's counter, which outlives the seat's holders.
inline constexpr unsigned kWriteCounterBits = 54;
// Set in a stored write id once the object is unlinked, which invalidates cached addresses.
inline constexpr uint64_t kRetiredBit = uint64_t{1} << 63;

constexpr Seat seat_of(uint64_t write_id) {
  return static_cast<Seat>((write_id & ~kRetiredBit) >> kWriteCounterBits);
}

// What an object is, and so what its log entry means.
enum class ObjectKind : uint8_t {
  none,
  value,      // a key and its value
  erasure,    // the intention to delete a key; holds a Marker
  lock,       // a transaction's hold on a key; holds a Marker
  commit,     // the decision that its attempt commits
  drop_list,  // tree nodes that the attempt frees if it commits
  tree_node,
  subtable,
};

enum ObjectFlag : uint8_t {
  kHasDeadline = 1,
  kLongKey = 2,            // the key field is a LongKey
  kTreeValue = 4,          // the value field is a TreeRef
  kOwnRound = 8,           // decided by its own SNAPSHOT round rather than by a commit record
  kRefreshed = 16,         // a copy of the object it replaces, made only to get a new address
  kReplacesDeadline = 32,  // the object that it replaces is a key with a deadline
  kReplacesTrace = 64,
  kCollection = 128,  // the value field is a CollectionField
};

// The value type of a trace, which stands for an absent key that is watched. It holds a stamp.
inline constexpr uint8_t kTraceType = 31;

// Starts every object and is its log entry. A deadline (if flagged), the key and the value follow.
// Only `write_id`'s retired bit, `won` and `usage` change after the object is written.
struct ObjectHeader {
  uint64_t write_id;
  uint32_t checksum;             // of the write id and everything after `usage`
  uint8_t won;                   // the log commit: this object's own round was won
  std::array<uint8_t, 3> usage;  // a hint for eviction, kept up on the primary alone
  ObjectKind kind : 3;
  uint8_t value_type : 5;
  uint8_t flags;
  uint64_t attempt_low : 32;  // the end of its attempt's id
  uint64_t slot_depth : 5;    // with the tag, these two name the slot that it is meant for
  uint64_t slot_position : 11;
  uint64_t old_word;         // the slot word that this object is to replace
  uint64_t next_units : 36;  // where the next entry of this log list will be
  uint64_t key_bytes : 13;
  uint64_t value_bytes : 15;
  uint32_t space;  // the database generation that the key belongs to
  uint32_t tag;    // the top of the key's hash, which picks its subtable

  [[nodiscard]] uint64_t id() const { return write_id & ~kRetiredBit; }
  [[nodiscard]] uint64_t attempt_id() const {
    return id() - static_cast<uint32_t>(id() - attempt_low);
  }
  void set_attempt(uint64_t attempt_id) { attempt_low = static_cast<uint32_t>(attempt_id); }
  template <typename Enum>
  void set_type(Enum type) {
    value_type = static_cast<uint8_t>(type) & 31;
  }
  [[nodiscard]] bool has(ObjectFlag flag) const { return (flags & flag) != 0; }
  [[nodiscard]] bool is_trace() const { return value_type == kTraceType; }
  [[nodiscard]] size_t key_offset() const {
    return sizeof(ObjectHeader) + (has(kHasDeadline) ? sizeof(int64_t) : 0);
  }
  [[nodiscard]] size_t value_offset() const { return key_offset() + key_bytes; }
  [[nodiscard]] size_t total_bytes() const { return value_offset() + value_bytes; }

  // These look past the header, so the rest of the object must be there.
  [[nodiscard]] const char* at(size_t offset) const {
    return reinterpret_cast<const char*>(this) + offset;
  }
  [[nodiscard]] char* at(size_t offset) { return reinterpret_cast<char*>(this) + offset; }
  [[nodiscard]] std::string_view key() const { return {at(key_offset()), key_bytes}; }
  [[nodiscard]] std::string_view value() const { return {at(value_offset()), value_bytes}; }
  [[nodiscard]] int64_t deadline_ms() const {
    return has(kHasDeadline) ? load<int64_t>(sizeof(ObjectHeader)) : 0;
  }
  template <typename T>
  [[nodiscard]] T load(size_t offset) const {
    T result;
    __builtin_memcpy(&result, at(offset), sizeof result);
    return result;
  }
  template <typename T>
  void store(size_t offset, const T& field) {
    __builtin_memcpy(at(offset), &field, sizeof field);
  }

  [[nodiscard]] uint32_t compute_checksum() const;
  // Whether `available` bytes hold this whole object as it was written.
  [[nodiscard]] bool intact(size_t available) const {
    return kind != ObjectKind::none && total_bytes() <= available && checksum == compute_checksum();
  }
};
static_assert(sizeof(ObjectHeader) == 48);
static_assert(offsetof(ObjectHeader, won) == 12);
// Where the part of an object starts that never changes.
inline constexpr size_t kFixedPartOffset =
    offsetof(ObjectHeader, usage) + sizeof(ObjectHeader::usage);

// The value of an erasure or a lock, which name their key by its hash alone.
struct Marker {
  uint64_t hash;
  // An erasure in its own round: the empty word that it proposes. A lock: its transaction's age,
  // lower being older.
  uint64_t word_or_age;
};
static_assert(sizeof(ObjectHeader) + sizeof(Marker) == kMinObjectBytes);

class Scratch;

// An object to be filled in and written: a zeroed header with room for what follows.
ObjectHeader& draft_object(Scratch& scratch, ObjectKind kind, uint8_t flags, size_t key_bytes,
                           size_t value_bytes);

}  // namespace fusee
