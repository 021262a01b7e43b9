#include "gateway/monitoring/monitoring.h"

#include <fmt/core.h>

#include <algorithm>

#include "gateway/bus/fields.h"
#include "gateway/commands/command_table.h"
#include "gateway/persistence/persistence.h"
#include "gateway/security/redaction.h"

namespace fusee {
namespace {

constexpr std::string_view kSlowLogTopic = "slow log";
constexpr std::string_view kResetSlowLogTopic = "reset slow log";
constexpr std::string_view kResetStatsTopic = "reset stats";

constexpr size_t kMostSlowWords = 32;
constexpr size_t kMostSlowWordBytes = 128;
constexpr size_t kMostErrorCodes = 128;
constexpr size_t kMostLatencySamples = 160;

std::string encode_slow_log(const std::deque<SlowCommand>& log) {
  FieldWriter fields;
  for (const SlowCommand& entry : log) {
    fields.number(entry.id)
        .number(entry.unix_micros)
        .number(entry.micros)
        .text(entry.address)
        .text(entry.client_name)
        .number(entry.words.size());
    for (const std::string& word : entry.words) fields.text(word);
  }
  return fields.bytes();
}

void decode_slow_log(std::string_view bytes, std::vector<SlowCommand>& into) {
  for (FieldReader fields(bytes); !fields.done();) {
    SlowCommand& entry = into.emplace_back(
        SlowCommand{fields.number(), static_cast<int64_t>(fields.number()), fields.number()});
    entry.address = fields.text();
    entry.client_name = fields.text();
    for (uint64_t left = fields.number(); left > 0; --left) entry.words.emplace_back(fields.text());
  }
}

}  // namespace

Monitoring::Monitoring(GatewayState& gateway)
    : feed(gateway.bus),
      clients(gateway),
      latencies(gateway, CommandTable::instance().with_subcommands().size()),
      gateway_(gateway),
      counts_(CommandTable::instance().with_subcommands().size()) {
  gateway.bus.on(kSlowLogTopic,
                 [this](GatewayId, std::string_view) { return encode_slow_log(slow_log_); });
  gateway.bus.on(kResetSlowLogTopic, [this](GatewayId, std::string_view) {
    slow_log_.clear();
    return std::string();
  });
  gateway.bus.on(kResetStatsTopic, [this](GatewayId, std::string_view) {
    reset_own_stats();
    return std::string();
  });
}

SlowCommand Monitoring::describe_slow(const Peer& peer, Words words, uint64_t micros) {
  SlowCommand entry{.unix_micros = unix_micros(),
                    .micros = micros,
                    .address = peer.transport().address,
                    .client_name = peer.name};
  const std::vector<std::string_view> shown = redacted(words);
  const size_t kept = shown.size() > kMostSlowWords ? kMostSlowWords - 1 : shown.size();
  for (const std::string_view word : std::span(shown).first(kept)) {
    std::string& text = entry.words.emplace_back(word.substr(0, kMostSlowWordBytes));
    if (word.size() > text.size())
      text += fmt::format("... ({} more bytes)", word.size() - text.size());
  }
  if (kept < shown.size())
    entry.words.push_back(fmt::format("... ({} more arguments)", shown.size() - kept));
  return entry;
}

void Monitoring::take_details(CommandRecords& records) {
  const MonitoringSettings& settings = gateway_.settings.monitoring;
  for (const std::string& code : records.error_codes) count_error(code);
  for (SlowCommand& entry : records.slow) {
    entry.id = next_slow_id_++;
    slow_log_.push_front(std::move(entry));
  }
  if (slow_log_.size() > settings.slow_log_entries) slow_log_.resize(settings.slow_log_entries);
  if (!records.monitor_lines.empty()) feed.send(records.monitor_lines);
  const uint64_t longest_ms = records.longest_micros / 1000;
  if (settings.latency_threshold_ms != 0 && longest_ms >= settings.latency_threshold_ms)
    note_latency(longest_ms);
}

void Monitoring::note_latency(uint64_t milliseconds) {
  const int64_t second = unix_micros() / 1'000'000;
  if (latency_history.empty() || latency_history.back().unix_seconds != second)
    latency_history.push_back({second});
  if (latency_history.size() > kMostLatencySamples) latency_history.pop_front();
  latency_history.back().milliseconds = std::max(latency_history.back().milliseconds, milliseconds);
  worst_latency_ms = std::max(worst_latency_ms, milliseconds);
}

// Scripts can make codes up, and a code becomes part of a field's name in INFO.
void Monitoring::count_error(std::string_view code) {
  const bool is_plain = !code.empty() && std::ranges::all_of(code, [](char letter) {
    return letter >= 'A' && letter <= 'Z';
  });
  const bool has_room = errors_.size() < kMostErrorCodes || errors_.contains(code);
  ++errors_[std::string(is_plain && has_room ? code : "ERR")];
}

void Monitoring::note_error(std::string_view reply, const Command* refused) {
  count_error(code_of(reply));
  if (refused != nullptr) ++counts_[refused->number].rejected;
}

std::vector<SlowCommand> Monitoring::slow_log() {
  std::vector<SlowCommand> all(slow_log_.begin(), slow_log_.end());
  for (const Bus::Answer& answer : gateway_.bus.ask_others(kSlowLogTopic, ""))
    decode_slow_log(answer.bytes, all);
  std::ranges::stable_sort(all, std::greater(), &SlowCommand::unix_micros);
  all.resize(std::min<size_t>(all.size(), gateway_.settings.monitoring.slow_log_entries));
  return all;
}

void Monitoring::reset_slow_log() {
  slow_log_.clear();
  gateway_.bus.ask_others(kResetSlowLogTopic, "");
}

void Monitoring::reset_own_stats() {
  gateway_.persistence->note_stats_reset();
  gateway_.stats = {.core_before_reset = gateway_.client.stats()};
  std::ranges::fill(counts_, CommandCount{});
  latencies.reset();
  errors_.clear();
}

void Monitoring::reset_stats() {
  reset_own_stats();
  gateway_.bus.ask_others(kResetStatsTopic, "");
}

}  // namespace fusee
