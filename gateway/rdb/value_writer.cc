#include "gateway/rdb/value_writer.h"

#include <algorithm>
#include <bit>
#include <vector>

#include "gateway/rdb/listpack.h"
#include "gateway/rdb/stream_writer.h"
#include "gateway/text/numbers.h"
#include "gateway/types/list.h"
#include "gateway/types/set.h"
#include "gateway/types/sorted_set.h"

// What is packed here is written in Redis's packed form, and the rest element by element.
namespace fusee {
namespace {

constexpr uint64_t kWrittenPartBytes = uint64_t{1} << 20;

void write_rdb_string(RdbOutput& output, Transaction& db, const Value& value) {
  if (value.packed.size() == value.size) return output.string(value.packed);
  std::string part(std::min(value.size, kWrittenPartBytes), '\0');
  if (part.size() == value.size) {
    db.read(value, 0, part);
    return output.string(part);
  }
  output.length(value.size);
  for (uint64_t done = 0; done < value.size; done += part.size()) {
    part.resize(std::min(value.size - done, kWrittenPartBytes));
    db.read(value, done, part);
    output.raw(part);
  }
}

void write_rdb_list(RdbOutput& output, const List& list, bool packed) {
  ListpackBuilder node;
  output.length(packed ? 1 : list.size());
  list.visit(0, list.size(), Direction::forward, [&](Element& element) {
    packed ? node.add(element.value()) : output.string(element.value());
    return true;
  });
  if (!packed) return;
  output.length(kPackedListNode);
  output.string(node.finish());
}

void write_rdb_intset(RdbOutput& output, const Set& set) {
  std::vector<int64_t> numbers;
  size_t width = 2;
  set.for_each([&](Element& member) {
    numbers.push_back(parse_integer(member.name()).value_or(0));
    while (!fits_in_bits(numbers.back(), 8 * width)) width *= 2;
    return true;
  });
  std::string bytes;
  append_little_endian(bytes, width, 4);
  append_little_endian(bytes, numbers.size(), 4);
  for (const int64_t number : numbers) append_little_endian(bytes, number, width);
  output.string(bytes);
}

void write_rdb_members(RdbOutput& output, const MemberMap& members, bool with_values) {
  output.length(members.size());
  members.for_each([&](Element& member) {
    output.string(member.name());
    if (with_values) output.string(member.value());
    return true;
  });
}

void write_rdb_packed_hash(RdbOutput& output, const MemberMap& hash) {
  ListpackBuilder packed;
  hash.for_each([&](Element& field) {
    packed.add(field.name());
    packed.add(field.value());
    return true;
  });
  output.string(packed.finish());
}

void write_rdb_packed_zset(RdbOutput& output, const SortedSet& zset) {
  ListpackBuilder packed;
  zset.for_each([&](ScoredMember member) {
    packed.add(member.name);
    packed.add(format_double(member.score));
    return true;
  });
  output.string(packed.finish());
}

// From the top, so that Redis always inserts at the head of its skip list.
void write_rdb_zset(RdbOutput& output, const SortedSet& zset) {
  output.length(zset.size());
  zset.visit({0, zset.size()}, Direction::backward, [&](ScoredMember member) {
    output.string(member.name);
    output.little_endian(std::bit_cast<uint64_t>(member.score), sizeof member.score);
    return true;
  });
}

}  // namespace

RdbTag rdb_tag_of(const Value& value) {
  const bool packed = value.collection != nullptr && value.collection->tree().empty();
  switch (value.type) {
    case ValueType::list:
      return packed ? RdbTag::list_of_listpacks : RdbTag::list;
    case ValueType::set:
      return Set(value.collection).is_integer_set() ? RdbTag::set_intset : RdbTag::set;
    case ValueType::zset:
      return packed ? RdbTag::zset_listpack : RdbTag::zset;
    case ValueType::hash:
      return packed ? RdbTag::hash_listpack : RdbTag::hash;
    case ValueType::stream:
      return RdbTag::stream_2;
    case ValueType::string:
      break;
  }
  return RdbTag::string;
}

void write_rdb_value(RdbOutput& output, Transaction& db, const Value& value) {
  Collection* collection = value.collection;
  switch (const RdbTag tag = rdb_tag_of(value)) {
    case RdbTag::list:
    case RdbTag::list_of_listpacks:
      return write_rdb_list(output, List(collection), tag == RdbTag::list_of_listpacks);
    case RdbTag::set_intset:
      return write_rdb_intset(output, Set(collection));
    case RdbTag::set:
    case RdbTag::hash:
      return write_rdb_members(output, MemberMap(collection), tag == RdbTag::hash);
    case RdbTag::hash_listpack:
      return write_rdb_packed_hash(output, MemberMap(collection));
    case RdbTag::zset:
      return write_rdb_zset(output, SortedSet(collection));
    case RdbTag::zset_listpack:
      return write_rdb_packed_zset(output, SortedSet(collection));
    case RdbTag::stream_2:
      return write_rdb_stream(output, Stream(*collection));
    default:
      return write_rdb_string(output, db, value);
  }
}

}  // namespace fusee
