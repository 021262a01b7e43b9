#pragma once

#include "fuseecore/fabric/fabric.h"

namespace fusee::test {

inline constexpr NodeId kFirst{0};
inline constexpr NodeId kSecond{1};

inline Verb read(NodeId node, uint64_t offset, void* into, size_t length = 8) {
  return {VerbOp::read, false, node, static_cast<uint32_t>(length), offset, into};
}
inline Verb write(NodeId node, uint64_t offset, void* from, size_t length) {
  return {VerbOp::write, false, node, static_cast<uint32_t>(length), offset, from};
}
inline Verb write_word(NodeId node, uint64_t offset, uint64_t word, uint32_t length = 8) {
  return {VerbOp::write, false, node, length, offset, nullptr, word};
}
inline Verb cas(NodeId node, uint64_t offset, uint64_t expected, uint64_t desired,
                uint64_t* earlier) {
  return {VerbOp::cas, false, node, 8, offset, earlier, expected, desired};
}
inline Verb faa(NodeId node, uint64_t offset, uint64_t addend, uint64_t* earlier) {
  return {VerbOp::faa, false, node, 8, offset, earlier, addend};
}
inline Verb call(NodeId node, uint64_t request, uint64_t argument, uint64_t* answer) {
  return {VerbOp::call, false, node, 8, 0, answer, request, argument};
}
inline Verb fenced(Verb verb) {
  verb.fenced = true;
  return verb;
}

}  // namespace fusee::test
