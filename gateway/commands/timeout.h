#pragma once

#include <cmath>

#include "fuseecore/runtime/scheduler.h"
#include "gateway/commands/arg_parser.h"

// A blocking command's timeout.
namespace fusee {

inline Micros timeout_of_milliseconds(int64_t milliseconds, int64_t now_ms) {
  // Far beyond any process's life, and far from overflowing a clock.
  constexpr int64_t kLongestMs = int64_t{1} << 42;
  if (milliseconds < 0) throw CommandError("ERR timeout is negative");
  if (milliseconds > INT64_MAX - now_ms) throw CommandError("ERR timeout is out of range");
  return std::chrono::milliseconds(std::min(milliseconds, kLongestMs));
}

inline Micros to_timeout_in_milliseconds(std::string_view word, int64_t now_ms) {
  return timeout_of_milliseconds(to_integer(word, "ERR timeout is not an integer or out of range"),
                                 now_ms);
}

inline Micros to_timeout_in_seconds(std::string_view word, int64_t now_ms) {
  const auto seconds = parse_long_double(word);
  if (!seconds) throw CommandError("ERR timeout is not a float or out of range");
  const long double milliseconds = std::ceil(*seconds * 1000);
  if (milliseconds >= 0x1p63L) throw CommandError("ERR timeout is out of range");
  return timeout_of_milliseconds(milliseconds < 0 ? -1 : static_cast<int64_t>(milliseconds),
                                 now_ms);
}

}  // namespace fusee
