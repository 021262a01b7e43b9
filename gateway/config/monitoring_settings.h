#pragma once

#include <cstdint>

namespace fusee {

struct MonitoringSettings {
  int64_t slow_micros = 10'000;  // negative for none
  uint64_t slow_log_entries = 128;
  uint64_t latency_threshold_ms = 0;
};

}  // namespace fusee
