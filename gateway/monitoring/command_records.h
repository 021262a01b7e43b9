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

  void operator+=(const CommandCount& more) {
    calls += more.calls;
    micros += more.micros;
    failed += more.failed;
    rejected += more.rejected;
  }
};

struct SlowCommand {
  uint64_t id = 0;
  int64_t unix_micros = 0;
  uint64_t micros = 0;
  std::vector<std::string> words;
  std::string address;
  std::string client_name;
};

struct TimedCall {
  const Command* command = nullptr;
  uint64_t nanos = 0;
  uint64_t stands_for = 1;  // calls
};

// What one attempt has run. It counts only once the attempt has committed.
struct CommandRecords {
  std::vector<std::pair<const Command*, CommandCount>> counts;
  std::vector<TimedCall> timed;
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
    constexpr size_t kKeptTimedCalls = 16;
    if (has_details() || timed.size() > kKeptTimedCalls) [[unlikely]]
      *this = {};
    timed.clear();
    counts.clear();
    longest_micros = 0;
  }
};

}  // namespace fusee
