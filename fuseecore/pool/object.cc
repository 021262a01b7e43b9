#include "fuseecore/pool/object.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <new>

#include "fuseecore/runtime/scratch.h"

namespace fusee {

uint32_t ObjectHeader::compute_checksum() const {
  const uint64_t sum = XXH3_64bits(at(kFixedPartOffset), total_bytes() - kFixedPartOffset) ^ id();
  return static_cast<uint32_t>(sum ^ (sum >> 32));
}

ObjectHeader& draft_object(Scratch& scratch, ObjectKind kind, uint8_t flags, size_t key_bytes,
                           size_t value_bytes) {
  const size_t deadline_bytes = (flags & kHasDeadline) != 0 ? sizeof(int64_t) : 0;
  const size_t words = (sizeof(ObjectHeader) + deadline_bytes + key_bytes + value_bytes + 7) / 8;
  std::byte* place = scratch.allocate(words * 8);
  // Objects are written in whole words, and the padding must not carry stray bytes to the pool.
  std::memset(place + (words - 1) * 8, 0, 8);
  auto* header = new (place) ObjectHeader{};
  header->kind = kind;
  header->flags = flags;
  header->key_bytes = key_bytes & 0x1fff;
  header->value_bytes = value_bytes & 0x7fff;
  return *header;
}

}  // namespace fusee
