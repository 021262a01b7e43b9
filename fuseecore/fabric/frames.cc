#include "fuseecore/fabric/frames.h"

#include <algorithm>
#include <cstring>

namespace fusee {
namespace {

using memory_ops::kWordBytes;

size_t body_bytes(VerbOp op, uint32_t piece) {
  if (op == VerbOp::read) return 0;
  if (op == VerbOp::write) return piece;
  return op == VerbOp::faa ? kWordBytes : 2 * kWordBytes;
}

template <typename Number>
Number load(const char* from) {
  Number number{};
  std::memcpy(&number, from, sizeof(number));
  return number;
}

template <typename Number>
void store(char* into, Number number) {
  std::memcpy(into, &number, sizeof(number));
}

}  // namespace

uint32_t piece_bytes(const Verb& verb, uint32_t done) {
  if (!moves_bytes(verb.op)) return 0;
  const auto to_boundary =
      static_cast<uint32_t>(kMaxPieceBytes - (verb.offset + done) % kMaxPieceBytes);
  return std::min(verb.length - done, to_boundary);
}

size_t encode_frame(const Verb& verb, uint32_t done, char* into) {
  const uint32_t piece = piece_bytes(verb, done);
  store<uint32_t>(into, static_cast<uint32_t>(verb.op) | piece << 8);
  store<uint64_t>(into + sizeof(uint32_t), verb.offset + done);
  char* body = into + kFrameHeaderBytes;
  if (verb.op == VerbOp::write) {
    const void* source = verb.local != nullptr ? verb.local : &verb.operand;
    std::memcpy(body, static_cast<const char*>(source) + done, piece);
  } else if (verb.op != VerbOp::read) {
    store(body, verb.operand);
    if (verb.op != VerbOp::faa) store(body + kWordBytes, verb.swap);
  }
  return kFrameHeaderBytes + body_bytes(verb.op, piece);
}

ParsedFrame parse_frame(std::string_view input, uint64_t memory_bytes) {
  if (input.size() < kFrameHeaderBytes) return {};
  const auto head = load<uint32_t>(input.data());
  const char* body = input.data() + kFrameHeaderBytes;
  Verb verb{.op = static_cast<VerbOp>(head & 0xff),
            .length = head >> 8,
            .offset = load<uint64_t>(input.data() + sizeof(head)),
            .local = const_cast<char*>(body)};
  if (verb.length > (moves_bytes(verb.op) ? kMaxPieceBytes : 0) || !permitted(verb, memory_bytes)) {
    return {ParsedFrame::Outcome::rejected};
  }
  const size_t bytes = kFrameHeaderBytes + body_bytes(verb.op, verb.length);
  if (input.size() < bytes) return {};
  if (!moves_bytes(verb.op)) {
    verb.operand = load<uint64_t>(body);
    if (verb.op != VerbOp::faa) verb.swap = load<uint64_t>(body + kWordBytes);
  }
  return {ParsedFrame::Outcome::complete, bytes, verb};
}

}  // namespace fusee
