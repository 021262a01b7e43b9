#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "fuseecore/fabric/fabric.h"
#include "fuseecore/runtime/scheduler.h"

namespace fusee::bench {

struct VerbCounts {
  // Posted by the fibers that run requests.
  uint64_t round_trips = 0;
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t atomics = 0;
  uint64_t calls = 0;
  uint64_t bytes = 0;
  // Posted by the client's own fibers.
  uint64_t background = 0;

  void add(const VerbCounts& other) {
    round_trips += other.round_trips;
    reads += other.reads;
    writes += other.writes;
    atomics += other.atomics;
    calls += other.calls;
    bytes += other.bytes;
    background += other.background;
  }
};

// Counts what passes through it. A client of a mapped fabric goes around it for most verbs.
class CountingFabric final : public Fabric {
 public:
  CountingFabric(Scheduler& scheduler, Fabric& inner) : scheduler_(scheduler), inner_(inner) {}

  [[nodiscard]] FabricStatus execute(std::span<const Verb> verbs) override {
    if (const Micros now = scheduler_.now(); now >= from_ && now < until_) count(verbs);
    return inner_.execute(verbs);
  }
  [[nodiscard]] std::span<const Mapping> mappings() const override { return inner_.mappings(); }

  void begin(Micros from, Micros until) {
    from_ = from;
    until_ = until;
  }
  // The calling fiber runs requests, until end().
  void enlist() { requesters_.push_back(scheduler_.current()); }
  VerbCounts end() {
    until_ = {};
    requesters_.clear();
    return std::exchange(counts_, {});
  }

 private:
  void count(std::span<const Verb> verbs) {
    if (std::ranges::find(requesters_, scheduler_.current()) == requesters_.end()) {
      counts_.background += verbs.size();
      return;
    }
    ++counts_.round_trips;
    for (const Verb& verb : verbs) {
      ++counter_of(verb.op);
      counts_.bytes += verb.length;
    }
  }

  uint64_t& counter_of(VerbOp op) {
    if (op == VerbOp::read) return counts_.reads;
    if (op == VerbOp::write) return counts_.writes;
    return op == VerbOp::call ? counts_.calls : counts_.atomics;
  }

  Scheduler& scheduler_;
  Fabric& inner_;
  Micros from_{};
  Micros until_{};
  std::vector<Fiber*> requesters_;
  VerbCounts counts_;
};

}  // namespace fusee::bench
