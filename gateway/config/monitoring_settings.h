#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fusee {

struct MonitoringSettings {
  int64_t slow_micros = 10'000;  // negative for none
  uint64_t slow_log_entries = 128;
  uint64_t latency_threshold_ms = 0;
  bool latency_tracking = true;
  std::vector<double> latency_percentiles{50, 99, 99.9};
};

// With up to six decimals.
[[nodiscard]] std::string percentile_text(double percentile);

}  // namespace fusee
