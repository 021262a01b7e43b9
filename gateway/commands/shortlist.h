#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "gateway/commands/working_memory.h"

namespace fusee {

// The least `wanted` of the entries that are added, in memory for about twice as many. Equal
// entries keep their order. An Entry has held_bytes(), for what it takes besides itself.
template <typename Entry, typename Less>
class Shortlist {
 public:
  Shortlist(WorkingMemory& memory, uint64_t wanted, Less less)
      : memory_(memory), wanted_(wanted), less_(std::move(less)) {}

  void add(Entry entry) {
    memory_.take(bytes_of(entry));
    entries_.push_back(std::move(entry));
    if (entries_.size() / 2 > std::max(wanted_, kLeastWorthTrimming)) trim();
  }

  // In order.
  [[nodiscard]] const std::vector<Entry>& finish() {
    trim();
    return entries_;
  }

 private:
  static constexpr uint64_t kLeastWorthTrimming = 32;

  // The vector's spare room and the sort's buffer take about as much again.
  static uint64_t bytes_of(const Entry& entry) { return 2 * sizeof(Entry) + entry.held_bytes(); }

  void trim() {
    std::stable_sort(entries_.begin(), entries_.end(), less_);
    for (; entries_.size() > wanted_; entries_.pop_back()) {
      memory_.give_back(bytes_of(entries_.back()));
    }
  }

  WorkingMemory& memory_;
  uint64_t wanted_;
  Less less_;
  std::vector<Entry> entries_;
};

}  // namespace fusee
