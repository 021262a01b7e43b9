#pragma once

#include <absl/container/flat_hash_set.h>

#include <cstdint>

#include "gateway/commands/call.h"

namespace fusee {

// Bounds what one command gathers in the gateway's memory, by the setting that bounds LCS's table.
class WorkingMemory {
 public:
  explicit WorkingMemory(const Call& call) : limit_bytes_(call.settings().max_bulk_bytes) {}

  // Ends the command if it is too much, so no key may have been written yet.
  void take(uint64_t bytes) {
    taken_bytes_ += bytes;
    if (taken_bytes_ > limit_bytes_) throw CommandError(kExceeded);
  }
  void give_back(uint64_t bytes) { taken_bytes_ -= bytes; }

  bool is_first_sight(std::string_view name) {
    return seen_.insert(std::hash<std::string_view>()(name)).second;
  }

 private:
  static constexpr errors::Text kExceeded =
      "ERR Insufficient memory, transient memory for this command exceeds proto-max-bulk-len";

  uint64_t limit_bytes_;
  uint64_t taken_bytes_ = 0;
  absl::flat_hash_set<size_t> seen_;
};

}  // namespace fusee
