#include "gateway/scripting/interpreter_pool.h"

#include <algorithm>

#include "gateway/scripting/lua/interpreter.h"

namespace fusee {
namespace {

constexpr size_t kMaxInterpreters = 128;
constexpr Micros kWaitBetweenChecks = std::chrono::milliseconds(20);
// All interpreters together may hold this many scripts at their limit, besides what idle ones keep.
constexpr size_t kScriptsAtTheirLimit = 4;
constexpr uint64_t kLargestMemoryLimit = uint64_t{1} << 48;

}  // namespace

InterpreterPool::InterpreterPool(Scheduler& scheduler) : scheduler_(scheduler) {
  idle_.reserve(kMaxInterpreters);
}

InterpreterPool::~InterpreterPool() = default;

InterpreterPool::Loan InterpreterPool::borrow(ScriptHost& host, uint64_t memory_limit_bytes,
                                              bool in_block) {
  for (bool had_turn = false; lent_ >= (in_block ? 2 : 1) * kMaxInterpreters;) {
    Fiber* self = scheduler_.current();
    had_turn ? waiting_.push_front(self) : waiting_.push_back(self);
    had_turn = scheduler_.park_for(kWaitBetweenChecks);
    std::erase(waiting_, self);
    if (!had_turn) host.check();
  }
  memory_.script_limit_bytes = std::min(memory_limit_bytes, kLargestMemoryLimit);
  memory_.total_limit_bytes = kScriptsAtTheirLimit * memory_.script_limit_bytes +
                              kMaxInterpreters * Interpreter::kMaxIdleHeapBytes;
  if (idle_.empty()) idle_.push_back(std::make_unique<Interpreter>(memory_));
  Loan loan(idle_.back().release(), {this});
  idle_.pop_back();
  ++lent_;
  return loan;
}

void InterpreterPool::take_back(Interpreter* returned) {
  std::unique_ptr<Interpreter> interpreter(returned);
  if (!interpreter->worn_out() && idle_.size() < kMaxInterpreters)
    idle_.push_back(std::move(interpreter));
  --lent_;
  if (waiting_.empty()) return;
  scheduler_.wake(waiting_.front());
  waiting_.pop_front();
}

}  // namespace fusee
