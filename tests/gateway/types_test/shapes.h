#pragma once

#include <cstdint>
#include <map>
#include <string_view>
#include <vector>

#include "tests/gateway/redis_client.h"

namespace fusee::test {

// A grammar of random requests. In a shape, or in what a name stands for:
//   a|b          either
//   a,b          both
//   a?  a+  a*   half of the time; 1 to 8 times; up to 1,500 times
//   <name>       what `names` has for it
//   3..9         a number in that range
//   bytes:3..9   that many bytes: all zeros, all ones, or random
struct Shapes {
  std::vector<std::string_view> requests;
  std::map<std::string_view, std::string_view> names;

  // A few requests get a word too many or too few.
  [[nodiscard]] std::vector<Args> draw(uint64_t seed, size_t count) const;
};

}  // namespace fusee::test
