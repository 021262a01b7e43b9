#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "gateway/monitoring/client_control.h"
#include "gateway/monitoring/command_records.h"
#include "gateway/monitoring/latency_samples.h"
#include "gateway/monitoring/monitor_feed.h"

namespace fusee {

// What a gateway knows of the commands that it has run.
class Monitoring {
 public:
  struct LatencySample {
    int64_t unix_seconds = 0;
    uint64_t milliseconds = 0;
  };

  explicit Monitoring(GatewayState& gateway);

  // For timing a command. The coarse clock is several times cheaper, and its errors cancel out in
  // sums, so the precise one is read only where a threshold needs it.
  [[nodiscard]] Micros stopwatch() const {
    const MonitoringSettings& settings = gateway_.settings.monitoring;
    const bool precise =
        (settings.slow_micros >= 0 && settings.slow_micros < kCoarseEnoughMicros) ||
        settings.latency_threshold_ms != 0;
    return precise ? gateway_.scheduler.now() : coarse_now();
  }
  [[nodiscard]] bool is_slow(uint64_t micros) const {
    // A negative threshold comes out above every time.
    return micros >= static_cast<uint64_t>(gateway_.settings.monitoring.slow_micros);
  }
  static SlowCommand describe_slow(const Peer& peer, Words words, uint64_t micros);

  // After the commit. Leaves the records empty.
  void take(CommandRecords& records) {
    for (const auto& [command, count] : records.counts) counts_[command->number] += count;
    for (const TimedCall& timed : records.timed)
      latencies.take(timed, counts_[timed.command->number].calls);
    if (records.has_details() || records.longest_micros >= 1000) [[unlikely]]
      take_details(records);
    records.clear();
  }
  // `reply` is the error as it was sent. `refused` is the command, if it never ran.
  void note_error(std::string_view reply, const Command* refused = nullptr);
  static std::string_view code_of(std::string_view reply) {
    return reply.substr(1, std::min(reply.find_first_of(" \r"), kMaxCodeBytes) - 1);
  }

  // By Command::number.
  [[nodiscard]] const std::vector<CommandCount>& counts() const { return counts_; }
  [[nodiscard]] const std::map<std::string, uint64_t, std::less<>>& errors() const {
    return errors_;
  }

  // These three cover every gateway, and suspend. The newest entry is first.
  [[nodiscard]] std::vector<SlowCommand> slow_log();
  void reset_slow_log();
  void reset_stats();

  MonitorFeed feed;
  ClientControl clients;
  LatencySamples latencies;
  // The worst command of each second that had one over latency-monitor-threshold.
  std::deque<LatencySample> latency_history;
  uint64_t worst_latency_ms = 0;

 private:
  static constexpr int64_t kCoarseEnoughMicros = 10'000;
  static constexpr size_t kMaxCodeBytes = 33;

  void take_details(CommandRecords& records);
  void count_error(std::string_view code);
  void note_latency(uint64_t milliseconds);
  void reset_own_stats();

  GatewayState& gateway_;
  std::vector<CommandCount> counts_;
  std::map<std::string, uint64_t, std::less<>> errors_;
  std::deque<SlowCommand> slow_log_;
  uint64_t next_slow_id_ = 0;
};

}  // namespace fusee
