#include "gateway/config/setting_builders.h"

namespace fusee::setting {
namespace {

void set_slow_micros(Settings& settings, std::string_view text) {
  const auto micros = static_cast<int64_t>(read_count(text));
  require(micros >= -1, "argument must be between -1 and 9223372036854775807 inclusive");
  settings.monitoring.slow_micros = micros;
}

auto in_monitoring(uint64_t MonitoringSettings::*field) {
  return [field](auto& settings) -> auto& {
    return settings.monitoring.*field;
  };
}

}  // namespace

std::vector<Setting> monitoring_settings() {
  constexpr uint64_t kMostSlowEntries = 100'000;
  return {
      {"slowlog-log-slower-than",
       [](const Settings& all) { return std::to_string(all.monitoring.slow_micros); },
       set_slow_micros},
      number("slowlog-max-len", in_monitoring(&MonitoringSettings::slow_log_entries), read_count, 0,
             kMostSlowEntries),
      number("latency-monitor-threshold", in_monitoring(&MonitoringSettings::latency_threshold_ms),
             read_count, 0, kMaxInt64),
  };
}

}  // namespace fusee::setting
