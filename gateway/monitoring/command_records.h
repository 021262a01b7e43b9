#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "gateway/commands/command.h"

namespace fusee {

struct CommandCount {
  uint64_t calls = 0;
  uint64_t micros = 0;
  uint64_t failed = 0;
  uint64_t rejected = 0;
};

struct SlowCommand {
  uint64_t id = 0;
  int64_t unix_micros = 0;
  uint64_t micros = 0;
  std::vector<std::string> words;
  std::string address;
  std::string client_name;
};

// What one attempt has run. It counts only once the attempt has committed.
struct CommandRecords {
  std::vector<std::pair<const Command*, CommandCount>> counts;
  std::vector<std::string> error_codes;
  std::vector<SlowCommand> slow;
  std::string monitor_lines;
  uint64_t longest_micros = 0;

  CommandCount& count_of(const Command& command) {
    for (auto& [known, count] : counts) {
      if (known == &command) return count;
    }
    return counts.emplace_back(&command, CommandCount{}).second;
  }
  [[nodiscard]] bool has_details() const {
    return !error_codes.empty() || !slow.empty() || !monitor_lines.empty();
  }
  void clear() {
    if (has_details()) [[unlikely]]
      *this = {};
    counts.clear();
    longest_micros = 0;
  }
};

}  // namespace fusee
