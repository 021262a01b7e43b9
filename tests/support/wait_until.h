#pragma once

#include <chrono>
#include <thread>

namespace fusee::test {

// Blocks the thread until `holds()`; false if the time ran out.
template <typename Predicate>
[[nodiscard]] bool wait_until(Predicate holds,
                              std::chrono::milliseconds limit = std::chrono::seconds(30)) {
  const auto end = std::chrono::steady_clock::now() + limit;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return true;
}

}  // namespace fusee::test
