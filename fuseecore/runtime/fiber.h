#pragma once

#include <cstddef>
#include <functional>
#include <memory>

namespace fusee {

// A stack with a guard page, and the switches on and off it. Scheduler decides who runs.
class FiberContext {
 public:
  FiberContext(size_t stack_bytes, std::function<void()> body);
  FiberContext(const FiberContext&) = delete;
  FiberContext& operator=(const FiberContext&) = delete;
  // Unwinds the stack of a body that has not returned.
  ~FiberContext();

  // Runs the body until it suspends or returns.
  void resume();
  // Called by the body: returns to the caller of resume().
  void suspend();
  [[nodiscard]] bool finished() const;
  // While it is suspended: gives back the pages below its present depth.
  void trim_stack();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fusee
