#include "gateway/scripting/lua/machine.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "gateway/scripting/lua/api.h"

namespace fusee {
namespace {

// Address space only. Lua nests 200 C calls of up to 10 KB each, and replies 8,000 tables.
constexpr size_t kLuaStackBytes = size_t{16} << 20;
constexpr auto kTimeBetweenChecks = std::chrono::milliseconds(1);
constexpr uint32_t kAllocationsBetweenPolls = 256;
// A library's loop that ignores a stop for this long is ended by refusing it memory.
constexpr auto kGraceAfterStop = std::chrono::seconds(1);

// One instruction can walk the whole heap, so a larger heap is polled more often.
int instructions_between_polls(size_t heap_bytes) {
  return static_cast<int>(std::clamp<size_t>((size_t{1} << 30) / (heap_bytes + 1), 1, 1000));
}

}  // namespace

LuaMachine::LuaMachine(ScriptMemory& memory)
    : memory_(memory), stack_(kLuaStackBytes, [this] { serve_jobs(); }) {
  main_ = thread_ = lua_newstate(allocate, this);
  if (main_ == nullptr) throw ScriptMemoryExceeded();
  // Lua would end the process if memory ran out for a coroutine that is not running.
  lua_atpanic(main_, [](lua_State* /*lua*/) -> int { throw ScriptMemoryExceeded(); });
}

LuaMachine::~LuaMachine() {
  lua_close(main_);
}

LuaMachine& LuaMachine::of(lua_State* lua) {
  void* machine = nullptr;
  lua_getallocf(lua, &machine);
  return *static_cast<LuaMachine*>(machine);
}

void LuaMachine::run(ScriptHost& host, Job job) {
  state_ = {.host = &host, .random = host.random()};
  job_ = &job;
  checked_at_ = now();
  bytes_at_start_ = used_bytes_;
  set_alarm();
  switch_to(main_);
  for (stack_.resume(); errand_ != nullptr; stack_.resume()) {
    try {
      (*std::exchange(errand_, nullptr))();
    } catch (...) {
      stop(std::current_exception());
    }
  }
  job_ = nullptr;
  if (stopping()) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void LuaMachine::serve_jobs() {
  for (;; stack_.suspend()) {
    // Jobs catch the errors of scripts, so this one comes from a stop or from a lack of memory.
    if (lua_cpcall(main_, run_job, nullptr) != 0 && !stopping()) {
      tainted_ = true;
      stop(std::make_exception_ptr(ScriptMemoryExceeded()));
    }
    lua_settop(main_, 0);
  }
}

int LuaMachine::run_job(lua_State* lua) {
  LuaMachine& machine = of(lua);
  lua_settop(lua, 0);
  try {
    (*machine.job_)(lua);
  } catch (const std::exception&) {
    machine.stop(std::current_exception());
  }
  return 0;
}

void LuaMachine::outside(Errand errand) {
  leave_for(errand);
  raise_if_stopping();
}

void LuaMachine::leave_for(Errand errand) {
  if (stopping()) return;
  errand_ = &errand;
  stack_.suspend();
}

void LuaMachine::poll() {
  steps_ = 0;
  check_if_due();
  raise_if_stopping();
}

void LuaMachine::check_if_due() {
  if (stopping() || now() - checked_at_ < kTimeBetweenChecks) return;
  leave_for([this] { state_.host->check(); });
  checked_at_ = now();
}

void LuaMachine::stop(std::exception_ptr failure) {
  if (stopping()) return;
  failure_ = std::move(failure);
  checked_at_ = now();
  arm_hook(1);
}

void LuaMachine::raise_if_stopping() {
  if (!stopping()) return;
  lua_pushnil(thread_);
  lua_error(thread_);
}

void LuaMachine::switch_to(lua_State* thread) {
  thread_ = thread;
  instructions_between_polls_ = instructions_between_polls(used_bytes_);
  arm_hook(stopping() ? 1 : instructions_between_polls_);
}

void LuaMachine::arm_hook(int instructions) {
  lua_sethook(thread_, on_hook, LUA_MASKCOUNT, instructions);
}

void LuaMachine::set_alarm() {
  alarm_bytes_ = used_bytes_ + std::min(used_bytes_ + (size_t{1} << 20), room_bytes() / 2);
}

void LuaMachine::on_hook(lua_State* lua, lua_Debug* /*event*/) {
  LuaMachine& machine = of(lua);
  machine.poll();
  if (machine.used_bytes_ > machine.alarm_bytes_) {
    // Lua 5.1 does not collect when an allocation fails, so garbage has to go before that.
    if (machine.used_bytes_ > machine.room_bytes()) lua_gc(lua, LUA_GCCOLLECT, 0);
    machine.set_alarm();
  }
  machine.switch_to(lua);
}

size_t LuaMachine::room_bytes() const {
  const auto rest = [](size_t limit, size_t used) { return limit - std::min(limit, used); };
  return std::min(rest(bytes_at_start_ + memory_.script_limit_bytes, used_bytes_),
                  rest(memory_.total_limit_bytes, memory_.used_bytes));
}

void LuaMachine::require_room(size_t bytes) {
  if (bytes <= room_bytes()) return;
  lua_gc(thread_, LUA_GCCOLLECT, 0);
  if (bytes > room_bytes()) stop(std::make_exception_ptr(ScriptMemoryExceeded()));
  raise_if_stopping();
}

// Polling here reaches the loops that no hook interrupts, such as the compiler's.
bool LuaMachine::may_grow(size_t bytes) {
  if (job_ == nullptr) return true;
  if (++allocations_ % kAllocationsBetweenPolls == 0) check_if_due();
  if (used_bytes_ + bytes > alarm_bytes_) arm_hook(1);
  return bytes <= room_bytes() && (!stopping() || now() - checked_at_ < kGraceAfterStop);
}

void* LuaMachine::allocate(void* machine, void* block, size_t old_bytes, size_t new_bytes) {
  LuaMachine& self = *static_cast<LuaMachine*>(machine);
  void* moved = nullptr;
  if (new_bytes == 0) {
    std::free(block);
  } else {
    // Parts of Lua count a string's bytes in an int.
    if (new_bytes <= old_bytes || (new_bytes < INT32_MAX && self.may_grow(new_bytes - old_bytes))) {
      moved = std::realloc(block, new_bytes);
    }
    if (moved == nullptr) {
      self.tainted_ = true;
      if (self.job_ != nullptr) self.stop(std::make_exception_ptr(ScriptMemoryExceeded()));
      return nullptr;
    }
  }
  self.used_bytes_ += new_bytes - old_bytes;
  self.memory_.used_bytes += new_bytes - old_bytes;
  return moved;
}

}  // namespace fusee
