#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fusee::test {

// One thing that a transaction saw or did, on numbered keys and values. Value zero is absence.
struct Step {
  enum class Kind : uint8_t {
    read,
    write,
    swap,  // exchanges the keys `key` and `value`
  };

  Kind kind = Kind::read;
  uint32_t key = 0;
  uint64_t value = 0;
};

// For an operation that failed: it may have taken effect at any later time, or never.
inline constexpr uint64_t kNeverReturned = UINT64_MAX;

struct Operation {
  uint64_t invoked = 0;
  uint64_t returned = kNeverReturned;
  std::vector<Step> steps;
};

using History = std::vector<Operation>;

// Whether some order of the operations respects real time and explains every read. For operations
// on one key each, that is linearizability.
[[nodiscard]] bool is_strictly_serializable(History history, uint32_t keys);

[[nodiscard]] std::string describe(const History& history);

}  // namespace fusee::test
