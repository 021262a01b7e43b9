#pragma once

#include <cstdint>
#include <string_view>
#include <type_traits>

#include "fuseecore/txn/collection.h"
#include "gateway/types/packed.h"
#include "gateway/types/stream_id.h"

// How a stream lies in its collection. Numbers in keys are big-endian.
//
//   packed bytes  a Packed sequence: the Head, then the newest entries, each as ID | fields
//   kEntries      ID -> fields, for all older entries
//   kNodes        first ID -> Node, for all nodes but the last
//   kMembers      0 | group name -> Group
//                 group | 'n' | consumer name -> Consumer
//                 group | 's' | consumer -> its name
//   kPending      group | ID -> Pending
//   kOwned        group | consumer | ID -> nothing
//
// Groups and consumers are known by serial numbers, which start at 1 and never repeat in a stream.
// Fields are a varint count, then each string after its varint length.
namespace fusee::stream_layout {

inline constexpr size_t kEntries = 0, kNodes = 1, kMembers = 2, kPending = 3, kOwned = 4;

// A run of entries that Redis would hold in one listpack, which is the unit of approximate
// trimming. Deleting an entry does not change it; a node goes when its last entry does.
struct Node {
  StreamId first;
  StreamId last;
  uint32_t entries = 0;  // zero for no node
  uint32_t listpack_bytes = 0;
  uint64_t names_digest = 0;  // of its first entry's field names
};
static_assert(sizeof(Node) == 48);

struct Head {
  StreamId last_id;
  StreamId max_deleted_id;
  uint64_t entries_added = 0;
  uint64_t last_serial = 0;
  Node last_node;
};
static_assert(sizeof(Head) == 96);

struct Group {
  uint64_t serial = 0;
  StreamId last_delivered;
  int64_t entries_read = 0;
};

struct Consumer {
  uint64_t serial = 0;
  int64_t seen_ms = 0;
};

struct Pending {
  uint64_t owner = 0;
  int64_t delivered_ms = 0;
  uint64_t deliveries = 0;
};

template <typename Record>
std::string_view bytes_of(const Record& record) {
  static_assert(std::has_unique_object_representations_v<Record>);
  return {reinterpret_cast<const char*>(&record), sizeof record};
}

template <typename Record>
Record record_in(Item& item) {
  return load_unaligned<Record>(item.value().data());
}

inline constexpr size_t kHeadEnd = Packed::kHeadBytes + Packed::bytes_for(sizeof(Head));

inline Head read_head(const Collection& collection) {
  const std::string_view packed = collection.packed();
  return packed.empty() ? Head{} : load_unaligned<Head>(&packed[kHeadEnd - sizeof(Head)]);
}

inline void write_head(Collection& collection, const Head& head) {
  std::string& packed = collection.edit_packed();
  if (packed.empty()) Packed::append(packed, bytes_of(head));
  bytes_of(head).copy(&packed[kHeadEnd - sizeof(Head)], sizeof(Head));
}

}  // namespace fusee::stream_layout
