#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <exception>
#include <stdexcept>

#include "fuseecore/runtime/fiber.h"
#include "gateway/scripting/script_host.h"

struct lua_State;
struct lua_Debug;

namespace fusee {

struct Registration;

class ScriptMemoryExceeded : public std::runtime_error {
 public:
  ScriptMemoryExceeded() : std::runtime_error("a script is over its memory limit") {}
};

// A Lua state on a stack of its own, with bounded memory and a bounded time between checks.
//
// Invariant: only Lua's errors travel on Lua's stack. Whatever may throw or suspend runs through
// outside(), on the fiber that called run(). If it throws, the machine is stopping: it raises a Lua
// error at every instruction, which no pcall can outlast, and run() then rethrows.
class LuaMachine {
 public:
  using Job = absl::FunctionRef<void(lua_State*)>;
  using Errand = absl::FunctionRef<void()>;

  // What the libraries keep for the length of one run.
  struct RunState {
    ScriptHost* host = nullptr;
    Protocol protocol = Protocol::resp2;
    uint64_t random = 0;
    Registration* registration = nullptr;  // while a library is loaded
  };

  explicit LuaMachine(ScriptMemory& memory);
  LuaMachine(const LuaMachine&) = delete;
  LuaMachine& operator=(const LuaMachine&) = delete;
  ~LuaMachine();

  // Throws what the host or the job threw, or ScriptMemoryExceeded.
  void run(ScriptHost& host, Job job);
  [[nodiscard]] size_t used_bytes() const { return used_bytes_; }
  // Whether a script has changed something that the next one would notice.
  [[nodiscard]] bool tainted() const { return tainted_; }

  // The rest is for code on Lua's stack, and may raise Lua errors.
  static LuaMachine& of(lua_State* lua);
  [[nodiscard]] RunState& state() { return state_; }
  [[nodiscard]] bool stopping() const { return failure_ != nullptr; }
  void taint() { tainted_ = true; }
  void outside(Errand errand);
  // A C loop reports its work, in steps of a few nanoseconds, so that it can be interrupted.
  void spend(size_t steps) {
    if ((steps_ += steps) >= kStepsBetweenPolls) [[unlikely]]
      poll();
  }
  // A step that may take as long as the slowest instruction.
  void spend_instruction() { spend(kStepsBetweenPolls / instructions_between_polls_); }
  void poll();
  [[nodiscard]] size_t room_bytes() const;
  // Stops the script unless it may take this much more.
  void require_room(size_t bytes);
  // Tells the machine which coroutine runs from now on. Raises nothing.
  void switch_to(lua_State* thread);

 private:
  static constexpr size_t kStepsBetweenPolls = 16'000;

  static void* allocate(void* machine, void* block, size_t old_bytes, size_t new_bytes);
  static void on_hook(lua_State* lua, lua_Debug* event);
  static int run_job(lua_State* lua);
  // Only during a run.
  [[nodiscard]] Micros now() const { return state_.host->now(); }
  void serve_jobs();
  [[nodiscard]] bool may_grow(size_t bytes);
  void check_if_due();
  void leave_for(Errand errand);
  void stop(std::exception_ptr failure);
  void raise_if_stopping();
  void arm_hook(int instructions);
  void set_alarm();

  ScriptMemory& memory_;
  size_t used_bytes_ = 0;
  size_t bytes_at_start_ = 0;
  size_t alarm_bytes_ = 0;  // a heap that grows past it calls the hook
  size_t steps_ = 0;
  int instructions_between_polls_ = 1;
  uint32_t allocations_ = 0;
  bool tainted_ = false;
  RunState state_;
  const Job* job_ = nullptr;
  const Errand* errand_ = nullptr;
  std::exception_ptr failure_;
  Micros checked_at_{};
  lua_State* main_ = nullptr;
  lua_State* thread_ = nullptr;
  FiberContext stack_;
};

}  // namespace fusee
