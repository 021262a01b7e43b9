#include "gateway/config/settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/txn/transaction.h"
#include "gateway/config/setting_builders.h"
#include "gateway/text/ascii.h"
#include "gateway/text/numbers.h"
#include "gateway/text/words.h"

namespace fusee {
namespace {

using namespace setting;

constexpr std::array<std::string_view, 3> kClientClasses{"normal", "slave", "pubsub"};

Setting list_size(std::string_view name) {
  return {name, [](const Settings& settings) { return std::to_string(settings.list_packed_size); },
          [](Settings& settings, std::string_view text) {
            const auto value = static_cast<int64_t>(read_count(text));
            require(value == static_cast<int32_t>(value),
                    "argument must be between -2147483648 and 2147483647 inclusive");
            settings.list_packed_size = value;
          }};
}

std::string get_bind(const Settings& settings) {
  std::string text;
  for (const std::string& address : settings.bind) text += (text.empty() ? "" : " ") + address;
  return text;
}

void set_bind(Settings& settings, std::string_view text) {
  settings.bind = words_of(text);
  require(!settings.bind.empty() && settings.bind.size() <= 16, "give 1 to 16 addresses");
}

void set_log_level(Settings& settings, std::string_view text) {
  const std::string level = lower_case(text);
  require(level == "debug" || level == "verbose" || level == "notice" || level == "warning",
          "argument(s) must be one of the following: debug, verbose, notice, warning");
  settings.log_level = level;
}

std::string get_output_limits(const Settings& settings) {
  std::string text;
  for (size_t i = 0; i < kClientClasses.size(); ++i) {
    const OutputLimit& limit = settings.output_limits[i];
    text += fmt::format("{}{} {} {} {}", i == 0 ? "" : " ", kClientClasses[i], limit.hard_bytes,
                        limit.soft_bytes, limit.soft_seconds);
  }
  return text;
}

void set_output_limits(Settings& settings, std::string_view text) {
  const std::vector<std::string> words = words_of(lower_case(text));
  require(words.size() % 4 == 0, "Wrong number of arguments in buffer limit configuration.");
  for (size_t i = 0; i < words.size(); i += 4) {
    const auto* kind =
        std::ranges::find(kClientClasses, words[i] == "replica" ? "slave" : words[i]);
    require(kind != kClientClasses.end(),
            "Invalid client class specified in buffer limit configuration.");
    const auto hard = parse_size(words[i + 1]);
    const auto soft = parse_size(words[i + 2]);
    const int64_t seconds = parse_integer(words[i + 3]).value_or(-1);
    if (!hard || !soft || seconds < 0) {
      throw std::invalid_argument(
          "Error in hard, soft or soft_seconds setting in buffer limit configuration.");
    }
    settings.output_limits[kind - kClientClasses.begin()] = {*hard, *soft,
                                                             static_cast<uint64_t>(seconds)};
  }
}

std::vector<Setting> make_settings() {
  return {
      only_at_start(several_words({"bind", get_bind, set_bind})),
      only_at_start(number("port", &Settings::port, read_count, 0, 65535)),
      {"protected-mode", [](const Settings& all) { return all.protected_mode ? "yes" : "no"; },
       [](Settings& all, std::string_view text) { all.protected_mode = read_switch(text); }},
      number("maxclients", &Settings::max_clients, read_count, 1, 2 * kMaxInt32 + 1),
      number("timeout", &Settings::timeout_seconds, read_count, 0, kMaxInt32),
      number("tcp-keepalive", &Settings::keepalive_seconds, read_count, 0, kMaxInt32),
      {"loglevel", [](const Settings& all) { return all.log_level; }, set_log_level},
      number("proto-max-bulk-len", &Settings::max_bulk_bytes, read_size, kMegabyte,
             kMaxStringBytes),
      number("client-query-buffer-limit", &Settings::query_buffer_bytes, read_size, kMegabyte,
             kMaxInt64),
      several_words({"client-output-buffer-limit", get_output_limits, set_output_limits}),
      {"notify-keyspace-events",
       [](const Settings& all) { return all.keyspace_events.to_string(); },
       [](Settings& all, std::string_view text) {
         all.keyspace_events = KeyspaceEvents::parse(text);
       }},
      number("tracking-table-max-keys", &Settings::tracking_max_keys, read_count, 0, kMaxInt64),

      number("busy-reply-threshold", &Settings::busy_reply_threshold_ms, read_count, 0, kMaxInt64),
      number("lua-time-limit", &Settings::busy_reply_threshold_ms, read_count, 0, kMaxInt64),
      number("script-time-limit", &Settings::script_time_limit_ms, read_count, 1, kMaxInt32),
      number("script-memory-limit", &Settings::script_memory_bytes, read_size, kMegabyte,
             kMaxInt64),

      number("hash-max-listpack-entries", &Settings::hash_packed_entries, read_count, 0, kMaxInt64),
      number("hash-max-listpack-value", &Settings::hash_packed_bytes, read_size, 0, kMaxInt64),
      number("hash-max-ziplist-entries", &Settings::hash_packed_entries, read_count, 0, kMaxInt64),
      number("hash-max-ziplist-value", &Settings::hash_packed_bytes, read_size, 0, kMaxInt64),
      number("zset-max-listpack-entries", &Settings::zset_packed_entries, read_count, 0, kMaxInt64),
      number("zset-max-listpack-value", &Settings::zset_packed_bytes, read_size, 0, kMaxInt64),
      number("zset-max-ziplist-entries", &Settings::zset_packed_entries, read_count, 0, kMaxInt64),
      number("zset-max-ziplist-value", &Settings::zset_packed_bytes, read_size, 0, kMaxInt64),
      number("set-max-intset-entries", &Settings::set_packed_integers, read_count, 0, kMaxInt64),
      list_size("list-max-listpack-size"),
      list_size("list-max-ziplist-size"),
      number("list-compress-depth", &Settings::list_compress_depth, read_count, 0, kMaxInt32),
      number("hll-sparse-max-bytes", &Settings::hll_sparse_bytes, read_size, 0, kMaxInt64),
      number("stream-node-max-entries", &Settings::stream_node_entries, read_count, 0, kMaxInt64),
      number("stream-node-max-bytes", &Settings::stream_node_bytes, read_size, 0, kMaxInt64),
  };
}

}  // namespace

std::span<const Setting> all_settings() {
  static const std::vector<Setting> settings = [] {
    std::vector<Setting> all;
    for (const auto make : {make_settings, security_settings, foreign_settings, cache_settings,
                            monitoring_settings, persistence_settings}) {
      std::ranges::move(make(), std::back_inserter(all));
    }
    return all;
  }();
  return settings;
}

const Setting* find_setting(std::string_view name) {
  for (const Setting& setting : all_settings()) {
    if (is_keyword(name, setting.name)) return &setting;
  }
  return nullptr;
}

}  // namespace fusee
