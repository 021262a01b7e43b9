#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace fusee::bench {

// Ranks from 0 to `count` - 1, where rank i has the weight 1 / (i + 1)^theta. Abseil's distribution
// needs an exponent above 1, and YCSB's is 0.99.
class Zipf {
 public:
  Zipf(uint32_t count, double theta) : sums_(count) {
    double sum = 0;
    for (uint32_t rank = 0; rank < count; ++rank) sums_[rank] = sum += std::pow(rank + 1, -theta);
  }

  // `random` is uniform over all 64 bits.
  [[nodiscard]] uint32_t rank(uint64_t random) const {
    const double point = static_cast<double>(random >> 11) * 0x1p-53 * sums_.back();
    return static_cast<uint32_t>(std::upper_bound(sums_.begin(), sums_.end() - 1, point) -
                                 sums_.begin());
  }

 private:
  std::vector<double> sums_;
};

}  // namespace fusee::bench
