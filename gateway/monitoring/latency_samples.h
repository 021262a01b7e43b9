#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

#include "gateway/monitoring/command_records.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// Counts durations, each to within 1/32 of itself.
class LatencyHistogram {
 public:
  void add(uint64_t nanos, uint64_t calls);

  [[nodiscard]] uint64_t calls() const { return calls_; }
  // Exact if `nanos` is a power of two.
  [[nodiscard]] uint64_t calls_below(uint64_t nanos) const;
  // There must be calls.
  [[nodiscard]] uint64_t nanos_at(double percentile) const;

 private:
  std::vector<uint64_t> buckets_;
  uint64_t calls_ = 0;
};

// How long each command takes. The precise clock is too dear to read for every call, so after a
// command's first calls only a random sample is timed, and each stands for those since the last.
class LatencySamples {
 public:
  using Clock = std::chrono::steady_clock;

  LatencySamples(GatewayState& gateway, size_t commands) : gateway_(gateway), tracks_(commands) {}

  // These two go around every call.
  [[nodiscard]] Clock::time_point begin(const Command& command) {
    return --tracks_[command.number].calls_to_go == 0 ? choose_next(command) : Clock::time_point();
  }
  void end(const Command& command, Clock::time_point began, CommandRecords& records) const {
    if (began != Clock::time_point()) [[unlikely]]
      record(command, began, records);
  }
  // After the commit. A histogram never gets more than the `calls` that were counted.
  void take(const TimedCall& timed, uint64_t calls);
  void reset() { tracks_.assign(tracks_.size(), {}); }

  [[nodiscard]] const LatencyHistogram& of(const Command& command) const {
    return tracks_[command.number].histogram;
  }

 private:
  struct Track {
    uint32_t calls_to_go = 1;
    uint32_t gap = 1;       // what calls_to_go began at
    uint32_t last_gap = 1;  // the one that ended with the call being timed
    LatencyHistogram histogram;
  };

  Clock::time_point choose_next(const Command& command);
  void record(const Command& command, Clock::time_point began, CommandRecords& records) const;

  GatewayState& gateway_;
  std::vector<Track> tracks_;  // by Command::number
};

}  // namespace fusee
