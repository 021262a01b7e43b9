#pragma once

#include <cstdlib>
#include <string>
#include <vector>

#include "gateway/text/ascii.h"
#include "tests/gateway/redis_client.h"

namespace fusee::test {

// Whether two replies about a stream agree in all but readings of the clock and the size of
// Redis's radix tree. `label` says what a number is.
inline bool stream_parts_agree(const std::string& ours, const std::string& theirs,
                               const std::string& label) {
  constexpr int64_t kClockSlackMs = 60'000;
  constexpr int64_t kLeastRecentTimeMs = 1'600'000'000'000;
  if (ours == theirs) return true;
  if (ours[0] != theirs[0]) return false;
  if (ours[0] == ':') {
    if (label == "radix-tree-nodes") return true;
    const bool is_time = label == "idle" || integer_of(theirs) > kLeastRecentTimeMs;
    return is_time && std::abs(integer_of(ours) - integer_of(theirs)) < kClockSlackMs;
  }
  if ((ours[0] != '*' && ours[0] != '%') || ours[1] == '-' || theirs[1] == '-') return false;
  const std::vector<std::string> left = elements_of(ours);
  const std::vector<std::string> right = elements_of(theirs);
  if (left.size() != right.size()) return false;
  for (size_t i = 0; i < left.size(); ++i) {
    const bool is_named = i % 2 == 1 && left[i - 1][0] == '$' && left[i - 1][1] != '-';
    std::string inner = is_named ? text_of(left[i - 1]) : "";
    if (label == "xpending") inner = "pending row";
    if (label == "pending row" && i == 2) inner = "idle";
    if (!stream_parts_agree(left[i], right[i], inner)) return false;
  }
  return true;
}

inline bool stream_replies_agree(const Args& request, const std::string& ours,
                                 const std::string& theirs) {
  const std::string name = lower_case(request[0]);
  return (name == "xinfo" || name == "xpending") && stream_parts_agree(ours, theirs, name);
}

}  // namespace fusee::test
