#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "fuseecore/index/subtable.h"
#include "fuseecore/runtime/scratch.h"
#include "fuseecore/tree/tree_ref.h"

namespace fusee {

inline constexpr size_t kMaxPackedKeyBytes = 4096;

// The key field of an object whose key is longer than that.
struct LongKey {
  std::array<char, 32> digest;  // SHA-256, which stands for the name in the index
  TreeRef name;
};

// tag 32 (its low 8 shared with the fingerprint) | rest of the fingerprint 2 | two choices of 15
struct KeyHash {
  uint64_t bits = 0;

  static KeyHash of(uint64_t seed, uint32_t space, std::string_view name);

  [[nodiscard]] uint32_t tag() const { return static_cast<uint32_t>(bits >> 32); }
  [[nodiscard]] uint32_t fingerprint() const {
    return static_cast<uint32_t>(bits >> 30) & ((1U << Word::kFingerprintBits) - 1);
  }
  // Where the key's two combined buckets start. They lie in different groups.
  [[nodiscard]] std::array<uint16_t, 2> buckets(uint32_t groups) const {
    const auto first = static_cast<uint32_t>((bits & 0x7fff) * 2 * groups >> 15);
    auto second = static_cast<uint32_t>((bits >> 15 & 0x7fff) * 2 * (groups - 1) >> 15);
    if (second / 2 >= first / 2) second += 2;
    const auto start = [](uint32_t choice) {
      return static_cast<uint16_t>(choice / 2 * kGroupWords + choice % 2 * kBucketWords);
    };
    return {start(first), start(second)};
  }
};

// A key as the index knows it.
struct KeyId {
  KeyHash hash;
  uint32_t space = 0;
  bool is_long = false;
  std::string_view name;  // the digest, if long

  // `scratch` is used only for a long name's digest.
  static KeyId of(uint64_t seed, uint32_t space, std::string_view name, Scratch& scratch) {
    const bool is_long = name.size() > kMaxPackedKeyBytes;
    if (is_long) name = digest(name, scratch);
    return {KeyHash::of(seed, space, name), space, is_long, name};
  }
  static KeyId of(uint64_t seed, const ObjectHeader& object) {
    const std::string_view name = name_in(object);
    return {KeyHash::of(seed, object.space, name), object.space, object.has(kLongKey), name};
  }

  // The same, to outlive the object.
  static KeyId copied_from(uint64_t seed, const ObjectHeader& object, Scratch& names) {
    KeyId key = of(seed, object);
    key.name = names.copy(key.name);
    return key;
  }

  [[nodiscard]] size_t field_bytes() const { return is_long ? sizeof(LongKey) : name.size(); }
  // All that an erasure or a lock tells about its key.
  [[nodiscard]] bool may_be(const ObjectHeader& object) const {
    return object.tag == hash.tag() && object.space == space;
  }
  [[nodiscard]] bool is(const ObjectHeader& object) const {
    return may_be(object) && object.has(kLongKey) == is_long && name_in(object) == name;
  }
  bool operator==(const KeyId& other) const {
    return hash.bits == other.hash.bits && space == other.space && is_long == other.is_long &&
           name == other.name;
  }

 private:
  static std::string_view digest(std::string_view name, Scratch& scratch);
  static std::string_view name_in(const ObjectHeader& object) {
    return object.has(kLongKey) ? object.key().substr(0, sizeof(LongKey::digest)) : object.key();
  }
};

// The value field of a collection:  u8 number of trees | their roots | packed bytes
struct CollectionField {
  std::string_view bytes;

  static constexpr size_t bytes_for(size_t trees, size_t packed_bytes) {
    return 1 + trees * sizeof(TreeRef) + packed_bytes;
  }
  [[nodiscard]] size_t trees() const { return static_cast<uint8_t>(bytes.front()); }
  [[nodiscard]] TreeRef root(size_t index) const {
    return load_unaligned<TreeRef>(&bytes[bytes_for(index, 0)]);
  }
  [[nodiscard]] std::string_view packed() const { return bytes.substr(bytes_for(trees(), 0)); }
};

// The trees that a key's object points to; null where it has none.
inline TreeRef name_tree_of(const ObjectHeader& object) {
  return object.has(kLongKey) ? object.load<LongKey>(object.key_offset()).name : TreeRef{};
}
inline TreeRef string_tree_of(const ObjectHeader& object) {
  return object.has(kTreeValue) ? object.load<TreeRef>(object.value_offset()) : TreeRef{};
}

// Calls visit(root) for each tree of the object's value, whatever its type.
template <typename Visitor>
void for_each_value_tree(const ObjectHeader& object, Visitor visit) {
  if (const TreeRef root = string_tree_of(object)) visit(root);
  if (!object.has(kCollection)) return;
  const CollectionField field{object.value()};
  for (size_t i = 0; i < field.trees(); ++i) {
    if (const TreeRef root = field.root(i)) visit(root);
  }
}

}  // namespace fusee
