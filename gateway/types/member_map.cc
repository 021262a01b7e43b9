#include "gateway/types/member_map.h"

#include <xxhash.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "gateway/types/packed.h"

namespace fusee {
namespace {

constexpr unsigned kMemberHashBits = 8 * kMemberHashBytes;
constexpr size_t kMaxPrefetchedNames = 1024;
constexpr size_t kMaxPrefetchedNameBytes = 4096;

std::string key_with_hash(uint64_t hash, std::string_view name) {
  std::string key(kMemberHashBytes + name.size(), '\0');
  for (size_t i = kMemberHashBytes; i-- > 0; hash >>= 8) key[i] = static_cast<char>(hash);
  name.copy(key.data() + kMemberHashBytes, name.size());
  return key;
}

std::string tree_key(std::string_view name) {
  return key_with_hash(XXH3_64bits(name.data(), name.size()), name);
}

uint64_t hash_in(std::string_view key) {
  uint64_t hash = 0;
  for (const char byte : key.substr(0, kMemberHashBytes)) {
    hash = hash << 8 | static_cast<uint8_t>(byte);
  }
  return hash;
}

Element next_member(const Packed& packed, size_t& offset) {
  const std::string_view name = packed.next(offset);
  return {name, packed.next(offset)};
}

void lend(Item& item, Element::Reader read) {
  Element element(item);
  read(element);
}

}  // namespace

uint64_t MemberMap::size() const {
  return is_packed() ? Packed(packed_bytes()).size() / 2 : tree().size();
}

std::optional<size_t> MemberMap::packed_offset_of(std::string_view name) const {
  const Packed packed(packed_bytes());
  for (size_t offset = Packed::begin(); offset < packed.end(); packed.next(offset)) {
    const size_t start = offset;
    const std::string_view other = packed.next(offset);
    // Names tend to differ at their ends.
    if (other.size() == name.size() && (name.empty() || other.back() == name.back()) &&
        other == name) {
      return start;
    }
  }
  return std::nullopt;
}

bool MemberMap::find(std::string_view name, Element::Reader read) const {
  if (!is_packed()) return tree().find(tree_key(name), [&](Item& item) { lend(item, read); });
  std::optional<size_t> offset = packed_offset_of(name);
  if (!offset) return false;
  Element element = next_member(Packed(packed_bytes()), *offset);
  read(element);
  return true;
}

void MemberMap::prefetch(std::span<const std::string_view> names, size_t step) const {
  if (names.size() <= step || is_packed() || !tree().is_remote()) return;
  std::vector<std::string> keys;
  for (size_t i = 0; i < names.size() && keys.size() < kMaxPrefetchedNames; i += step) {
    if (names[i].size() <= kMaxPrefetchedNameBytes) keys.push_back(tree_key(names[i]));
  }
  tree().prefetch(keys);
}

bool MemberMap::put(std::string_view name, std::string_view value, PackedLimits limits) {
  if (!is_packed()) return tree().put(tree_key(name), value);
  const Packed packed(packed_bytes());
  const std::optional<size_t> found = packed_offset_of(name);
  const size_t start = found.value_or(packed.end());
  const size_t bytes = packed.end() - (packed.skip(start, found ? 2 : 0) - start) +
                       Packed::bytes_for(name.size()) + Packed::bytes_for(value.size());
  if (std::max(name.size(), value.size()) > limits.string_bytes ||
      size() + (found ? 0 : 1) > limits.entries || bytes > Collection::kMaxPackedBytes) {
    unpack();
    return tree().put(tree_key(name), value);
  }
  std::string& edited = collection_->edit_packed();
  if (found) Packed::erase(edited, start, 2);
  Packed::insert(edited, Packed::insert(edited, start, name), value);
  return !found;
}

void MemberMap::unpack() {
  const Packed packed(packed_bytes());
  for (size_t offset = Packed::begin(); offset < packed.end();) {
    const Element member = next_member(packed, offset);
    tree().put(tree_key(member.name()), member.value());
  }
  collection_->edit_packed().clear();
}

bool MemberMap::erase(std::string_view name) {
  if (!is_packed()) return tree().erase(tree_key(name));
  const std::optional<size_t> offset = packed_offset_of(name);
  if (offset) Packed::erase(collection_->edit_packed(), *offset, 2);
  return offset.has_value();
}

void MemberMap::erase_at(uint64_t rank) {
  if (!is_packed()) return tree().erase(rank, 1);
  const size_t offset = Packed(packed_bytes()).skip(Packed::begin(), 2 * rank);
  Packed::erase(collection_->edit_packed(), offset, 2);
}

void MemberMap::for_each(Element::Visitor visit) const {
  if (!is_packed()) {
    tree().visit(0, size(), Direction::forward, [&](Item& item) {
      Element element(item);
      return visit(element);
    });
    return;
  }
  const Packed packed(packed_bytes());
  for (size_t offset = Packed::begin(); offset < packed.end();) {
    Element element = next_member(packed, offset);
    if (!visit(element)) return;
  }
}

void MemberMap::read_ranks(std::span<const uint64_t> ranks, Element::Reader read) const {
  if (is_packed()) {
    std::vector<Element> members;
    members.reserve(size());
    for_each([&](Element& member) {
      members.push_back(member);
      return true;
    });
    for (const uint64_t rank : ranks) read(members[rank]);
    return;
  }
  for (size_t i = 0; i < ranks.size(); ++i) {
    if (i % kMaxPrefetchedNames == 0) {
      tree().prefetch(ranks.subspan(i, std::min(kMaxPrefetchedNames, ranks.size() - i)));
    }
    tree().at(ranks[i], [&](Item& item) { lend(item, read); });
  }
}

// Members with one hash are read together, since no cursor lies between them.
uint64_t MemberMap::scan(uint64_t cursor, uint64_t count, Element::Reader read) const {
  if (is_packed()) {
    for_each([&](Element& member) {
      read(member);
      return true;
    });
    return 0;
  }
  if (cursor >> kMemberHashBits != 0) return 0;
  const uint64_t first = tree().seek(key_with_hash(cursor, {})).rank;
  uint64_t seen = 0;
  const bool ended = tree().visit(first, size() - first, Direction::forward, [&](Item& item) {
    const uint64_t previous = std::exchange(cursor, hash_in(item.key()));
    if (seen++ >= count && cursor != previous) return false;
    lend(item, read);
    return true;
  });
  return ended ? 0 : cursor;
}

}  // namespace fusee
