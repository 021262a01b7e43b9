#pragma once

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

#include "fuseecore/runtime/scheduler.h"

namespace fusee {

// Fibers that wait for some state to change.
class Condition {
 public:
  explicit Condition(Scheduler& scheduler) : scheduler_(scheduler) {}

  template <typename Predicate>
  void wait(Predicate holds) {
    while (!holds()) {
      waiters_.push_back(scheduler_.current());
      scheduler_.park();
      std::erase(waiters_, scheduler_.current());
    }
  }

  // False if `holds` is still false when the time has run out.
  template <typename Predicate>
  bool wait_for(Micros limit, Predicate holds) {
    if (holds()) return true;
    const Micros end = scheduler_.now() + limit;
    for (bool in_time = true; in_time;) {
      waiters_.push_back(scheduler_.current());
      in_time = scheduler_.park_for(end - scheduler_.now());
      std::erase(waiters_, scheduler_.current());
      if (holds()) return true;
    }
    return false;
  }

  void notify_all() {
    for (Fiber* waiter : waiters_) scheduler_.wake(waiter);
    waiters_.clear();
  }

 private:
  Scheduler& scheduler_;
  std::vector<Fiber*> waiters_;
};

// Mutual exclusion across suspensions, for std::scoped_lock.
class FiberMutex {
 public:
  explicit FiberMutex(Scheduler& scheduler) : released_(scheduler) {}

  void lock() {
    released_.wait([this] { return !held_; });
    held_ = true;
  }
  void unlock() {
    held_ = false;
    released_.notify_all();
  }

 private:
  Condition released_;
  bool held_ = false;
};

// Owns background fibers. Its owner tells them to end and then calls join().
class FiberGroup {
 public:
  explicit FiberGroup(Scheduler& scheduler) : scheduler_(scheduler), ended_(scheduler) {}

  void spawn(std::function<void()> body) {
    scheduler_.spawn([this, run = std::move(body)] {
      run();
      --size_;
      ended_.notify_all();
    });
    ++size_;
  }
  void join() {
    ended_.wait([this] { return size_ == 0; });
  }
  [[nodiscard]] size_t size() const { return size_; }

 private:
  Scheduler& scheduler_;
  Condition ended_;
  size_t size_ = 0;
};

}  // namespace fusee
