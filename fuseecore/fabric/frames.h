#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/fabric/memory_ops.h"

// What a link carries after the handshake: a LinkRequest, a LinkReply, and then frames.
//
//   request   op (1 byte), length (3), offset (8), then for
//             write: the bytes   cas, call: operand (8), swap (8)   faa: operand (8)
//   answer    FabricStatus (1), then if it is ok, for
//             read: the bytes    cas, faa, call: a word (8)
//
// A node executes frames in order and answers each, so fences and batches need no encoding. It
// closes the link after a rejection.
namespace fusee {

struct LinkRequest {
  uint64_t cluster_id = 0;
  uint64_t member = 0;
  NodeId node{};
  // Not zero if the fabric's own exchange, such as passing the memory, is to follow the reply.
  uint16_t attach = 0;
  uint32_t unused = 0;
};
static_assert(sizeof(LinkRequest) == 24);

enum class LinkVerdict : uint64_t { accepted, not_ready, other_node, revoked };

struct LinkReply {
  LinkVerdict verdict = LinkVerdict::not_ready;
  uint64_t memory_bytes = 0;
};
static_assert(sizeof(LinkReply) == 16);

inline constexpr size_t kFrameHeaderBytes = 12;
// Longer reads and writes are cut at multiples of this, which never divides a word.
inline constexpr uint32_t kMaxPieceBytes = 64U << 10;
inline constexpr size_t kMaxFrameBytes = kFrameHeaderBytes + kMaxPieceBytes;
inline constexpr size_t kLinkBufferBytes = size_t{256} << 10;

inline bool moves_bytes(VerbOp op) {
  return op == VerbOp::read || op == VerbOp::write;
}

// Whether a node that exports `memory_bytes` may execute the verb.
inline bool permitted(const Verb& verb, uint64_t memory_bytes) {
  using memory_ops::kWordBytes;
  const Mapping memory{nullptr, memory_bytes};
  switch (verb.op) {
    case VerbOp::write:
      if (verb.local == nullptr && verb.length > kWordBytes) return false;
      [[fallthrough]];
    case VerbOp::read:
      return memory_ops::in_bounds(memory, verb.offset, verb.length);
    case VerbOp::cas:
    case VerbOp::faa:
      return verb.offset % kWordBytes == 0 &&
             memory_ops::in_bounds(memory, verb.offset, kWordBytes);
    case VerbOp::call:
      return true;
  }
  return false;
}

// Executes a permitted verb other than a call.
inline void apply_verb(const Verb& verb, std::byte* memory) {
  std::byte* place = memory + verb.offset;
  if (verb.op == VerbOp::read) {
    if (verb.length > 0) memory_ops::read(place, verb.local, verb.length);
  } else if (verb.op == VerbOp::write) {
    memory_ops::write(place, verb.local != nullptr ? verb.local : &verb.operand, verb.length);
  } else {
    const uint64_t earlier = verb.op == VerbOp::cas
                                 ? memory_ops::cas(place, verb.operand, verb.swap)
                                 : memory_ops::faa(place, verb.operand);
    if (verb.local != nullptr) std::memcpy(verb.local, &earlier, sizeof(earlier));
  }
}

// The bytes of the piece that starts `done` bytes into the verb; zero unless it moves bytes.
[[nodiscard]] uint32_t piece_bytes(const Verb& verb, uint32_t done);

// The bytes that follow the status in the answer to a piece.
[[nodiscard]] inline size_t answer_bytes(VerbOp op, uint32_t piece) {
  if (op == VerbOp::write) return 0;
  return op == VerbOp::read ? piece : memory_ops::kWordBytes;
}

// Writes that piece's frame, of at most kMaxFrameBytes, and returns its size.
size_t encode_frame(const Verb& verb, uint32_t done, char* into);

struct ParsedFrame {
  enum class Outcome : uint8_t { complete, incomplete, rejected };

  Outcome outcome = Outcome::incomplete;
  size_t bytes = 0;
  // Permitted. A write's `local` points into the input.
  Verb verb;
};

// Parses the first frame of `input`. Safe for any input.
[[nodiscard]] ParsedFrame parse_frame(std::string_view input, uint64_t memory_bytes);

}  // namespace fusee
