#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "fuseecore/runtime/scheduler.h"
#include "gateway/scripting/script_host.h"

namespace fusee {

class Interpreter;

// Any command may suspend its script, so every script in progress has an interpreter to itself.
class InterpreterPool {
 public:
  struct Return {
    InterpreterPool* pool = nullptr;
    void operator()(Interpreter* interpreter) const { pool->take_back(interpreter); }
  };
  using Loan = std::unique_ptr<Interpreter, Return>;

  explicit InterpreterPool(Scheduler& scheduler);
  InterpreterPool(const InterpreterPool&) = delete;
  InterpreterPool& operator=(const InterpreterPool&) = delete;
  ~InterpreterPool();

  // Waits while all are lent, and calls host.check() meanwhile.
  // A borrower `in_block` may hold locks that the others wait for, so it can go past them.
  [[nodiscard]] Loan borrow(ScriptHost& host, uint64_t memory_limit_bytes, bool in_block);

 private:
  void take_back(Interpreter* returned);

  Scheduler& scheduler_;
  ScriptMemory memory_;
  std::vector<std::unique_ptr<Interpreter>> idle_;
  size_t lent_ = 0;
  std::deque<Fiber*> waiting_;
};

}  // namespace fusee
