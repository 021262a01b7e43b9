#include <fmt/core.h>

#include "gateway/config/setting_builders.h"
#include "gateway/text/numbers.h"

std::string fusee::percentile_text(double percentile) {
  std::string text = fmt::format("{:f}", percentile);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text;
}

namespace fusee::setting {
namespace {

void set_slow_micros(Settings& settings, std::string_view text) {
  const auto micros = static_cast<int64_t>(read_count(text));
  require(micros >= -1, "argument must be between -1 and 9223372036854775807 inclusive");
  settings.monitoring.slow_micros = micros;
}

std::string get_percentiles(const Settings& settings) {
  std::string text;
  for (const double percentile : settings.monitoring.latency_percentiles)
    text += (text.empty() ? "" : " ") + percentile_text(percentile);
  return text;
}

void set_percentiles(Settings& settings, std::string_view text) {
  constexpr size_t kMostPercentiles = 128;
  std::vector<double> percentiles;
  for (const std::string& word : words_of(text)) {
    const std::optional<double> value = parse_double(word);
    if (!value) throw std::invalid_argument("Invalid latency-tracking-info-percentiles parameters");
    require(*value >= 0 && *value <= 100,
            "latency-tracking-info-percentiles parameters should sit between [0.0,100.0]");
    percentiles.push_back(*value);
  }
  require(percentiles.size() <= kMostPercentiles, "there are too many percentiles");
  settings.monitoring.latency_percentiles = std::move(percentiles);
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
      {"latency-tracking",
       [](const Settings& all) { return all.monitoring.latency_tracking ? "yes" : "no"; },
       [](Settings& all, std::string_view text) {
         all.monitoring.latency_tracking = read_switch(text);
       }},
      several_words({"latency-tracking-info-percentiles", get_percentiles, set_percentiles}),
  };
}

}  // namespace fusee::setting
