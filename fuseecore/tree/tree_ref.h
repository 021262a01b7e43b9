#pragma once

#include <cstdint>
#include <cstring>

namespace fusee {

// A pointer to a node of a copy-on-write tree, as stored in its parent or in a key's object.
struct TreeRef {
  uint64_t place = 0;     // address, size class and height; zero for no tree
  uint64_t write_id = 0;  // tells the node from whatever else has had its address
  uint64_t count = 0;     // elements below it

  explicit operator bool() const { return place != 0; }
};
static_assert(sizeof(TreeRef) == 24);

template <typename T>
T load_unaligned(const char* from) {
  T result;
  std::memcpy(static_cast<void*>(&result), from, sizeof result);
  return result;
}

}  // namespace fusee
