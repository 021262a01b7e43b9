#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/client/cache_policy.h"
#include "gateway/config/keyspace_events.h"
#include "gateway/config/monitoring_settings.h"
#include "gateway/config/persistence_settings.h"
#include "gateway/config/security_settings.h"

namespace fusee {

struct OutputLimit {
  uint64_t hard_bytes = 0;
  uint64_t soft_bytes = 0;
  uint64_t soft_seconds = 0;
};

// One gateway's settings.
struct Settings {
  std::vector<std::string> bind{"127.0.0.1"};
  uint64_t port = 6379;  // 0 for none
  std::string unix_socket;
  uint32_t unix_socket_mode = 0;  // 0 leaves it to the umask
  bool protected_mode = false;
  uint64_t max_clients = 10'000;
  uint64_t timeout_seconds = 0;
  uint64_t keepalive_seconds = 300;
  std::string log_level = "notice";
  uint64_t max_bulk_bytes = uint64_t{512} << 20;
  uint64_t query_buffer_bytes = uint64_t{1} << 30;
  // For normal, replica and pub/sub clients.
  std::array<OutputLimit, 3> output_limits{
      {{uint64_t{2} << 30, 0, 0}, {256 << 20, 64 << 20, 60}, {32 << 20, 8 << 20, 60}}};

  KeyspaceEvents keyspace_events;
  uint64_t tracking_max_keys = 1'000'000;

  uint64_t busy_reply_threshold_ms = 5000;
  uint64_t script_time_limit_ms = 60'000;
  uint64_t script_memory_bytes = uint64_t{1} << 30;

  CachePolicy cache;
  SecuritySettings security;
  TlsSettings tls;
  MonitoringSettings monitoring;
  PersistenceSettings persistence;

  // When collections leave their packed forms.
  uint64_t hash_packed_entries = 512;
  uint64_t hash_packed_bytes = 64;
  uint64_t set_packed_integers = 512;
  uint64_t zset_packed_entries = 128;
  uint64_t zset_packed_bytes = 64;
  int64_t list_packed_size = -2;
  uint64_t hll_sparse_bytes = 3000;
  uint64_t stream_node_entries = 100;
  uint64_t stream_node_bytes = 4096;
  uint64_t list_compress_depth = 0;  // only reported: lists are not compressed

  [[nodiscard]] const OutputLimit& normal_output_limit() const { return output_limits[0]; }
  [[nodiscard]] const OutputLimit& pubsub_output_limit() const { return output_limits[2]; }
};

// A setting as CONFIG and the configuration file see it.
struct Setting {
  std::string_view name;
  std::function<std::string(const Settings&)> get;
  // Throws std::invalid_argument with the reason.
  std::function<void(Settings&, std::string_view)> set;
  // Such a setting is the process's own. CONFIG SET changes any other on every gateway.
  bool only_at_start = false;
  bool takes_several_words = false;
  // CONFIG SET takes it only where enable-protected-configs allows.
  bool is_protected = false;
  // It only reports how Fusee behaves. Another value in a file is ignored with this explanation.
  std::string_view why_ignored;
};

[[nodiscard]] std::span<const Setting> all_settings();
// Takes any case; null if there is none.
[[nodiscard]] const Setting* find_setting(std::string_view name);

}  // namespace fusee
