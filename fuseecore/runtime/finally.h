#pragma once

#include <exception>

namespace fusee {

// Runs `body`, then `cleanup`, then rethrows what `body` threw. Unlike a destructor or a catch
// block, `cleanup` may suspend the fiber.
template <typename Body, typename Cleanup>
void run_finally(Body body, Cleanup cleanup) {
  std::exception_ptr failure;
  try {
    body();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  cleanup();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace fusee
