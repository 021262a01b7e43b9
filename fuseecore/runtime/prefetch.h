#pragma once

namespace fusee {

// GCC takes a function that only prefetches for one without effects, and drops calls to it. The
// empty statement gives it one.
inline void prefetch_line(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");
}

}  // namespace fusee
