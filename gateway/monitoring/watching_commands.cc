#include <fmt/core.h>

#include "gateway/commands/call.h"
#include "gateway/commands/command_table.h"
#include "gateway/commands/families.h"
#include "gateway/monitoring/monitoring.h"

namespace fusee {
namespace {

constexpr errors::Text kSlowLogCount = "ERR count should be greater than or equal to -1";
constexpr errors::Text kSlowLogUsage =
    "ERR unknown subcommand or wrong number of arguments for '{}'. Try SLOWLOG HELP.";
constexpr errors::Text kMonitorInMulti = "ERR MONITOR isn't allowed for DENY BLOCKING client";
constexpr std::string_view kLatencyEvent = "command";

Monitoring& monitoring_of(const Call& call) {
  return *call.gateway().monitoring;
}

void monitor(Call& call) {
  if (call.nested()) throw CommandError(kMonitorInMulti);
  if (call.peer().monitors) return;
  monitoring_of(call).feed.add(call.peer());
  call.reply().ok();
}

void slowlog_get(Call& call) {
  constexpr int64_t kUsualCount = 10;
  if (call.size() > 3) throw CommandError(fmt::format(kSlowLogUsage, errors::excerpt(call.arg(1))));
  const int64_t count = call.size() == 3 ? to_integer(call.arg(2), kSlowLogCount) : kUsualCount;
  if (count < -1) throw CommandError(kSlowLogCount);
  std::vector<SlowCommand> log = monitoring_of(call).slow_log();
  if (count >= 0 && count < std::ssize(log)) log.resize(count);
  Reply& reply = call.reply();
  reply.array(log.size());
  for (const SlowCommand& entry : log) {
    reply.array(6);
    reply.integer(static_cast<int64_t>(entry.id));
    reply.integer(entry.unix_micros / 1'000'000);
    reply.integer(static_cast<int64_t>(entry.micros));
    reply.array(entry.words.size());
    for (const std::string& word : entry.words) reply.bulk(word);
    reply.bulk(entry.address);
    reply.bulk(entry.client_name);
  }
}

void slowlog_len(Call& call) {
  call.reply().integer(std::ssize(monitoring_of(call).slow_log()));
}

void slowlog_reset(Call& call) {
  monitoring_of(call).reset_slow_log();
  call.reply().ok();
}

void write_sample(Reply& reply, Monitoring::LatencySample sample) {
  reply.integer(sample.unix_seconds);
  reply.integer(static_cast<int64_t>(sample.milliseconds));
}

void latency_latest(Call& call) {
  const Monitoring& monitoring = monitoring_of(call);
  if (monitoring.latency_history.empty()) return call.reply().array(0);
  call.reply().array(1);
  call.reply().array(4);
  call.reply().bulk(kLatencyEvent);
  write_sample(call.reply(), monitoring.latency_history.back());
  call.reply().integer(static_cast<int64_t>(monitoring.worst_latency_ms));
}

void latency_history(Call& call) {
  if (call.arg(2) != kLatencyEvent) return call.reply().array(0);
  call.reply().array(monitoring_of(call).latency_history.size());
  for (const auto sample : monitoring_of(call).latency_history) {
    call.reply().array(2);
    write_sample(call.reply(), sample);
  }
}

// A bar for each sample, and under it the sample's age, written downwards.
std::string draw_spikes(std::span<const Monitoring::LatencySample> samples, uint64_t low_ms,
                        uint64_t high_ms) {
  constexpr uint64_t kBarRows = 4;
  constexpr auto kAgeUnits =
      std::to_array<std::pair<int64_t, char>>({{86'400, 'd'}, {3600, 'h'}, {60, 'm'}, {1, 's'}});
  const int64_t now = unix_micros() / 1'000'000;
  std::vector<std::string> rows;
  for (size_t column = 0; column < samples.size(); ++column) {
    const auto [second, milliseconds] = samples[column];
    // In halves of a row.
    const uint64_t height =
        (milliseconds - low_ms) * (2 * kBarRows - 1) / std::max<uint64_t>(high_ms - low_ms, 1);
    const int64_t age = std::max<int64_t>(now - second, 0);
    const auto [seconds, unit] = *std::find_if(kAgeUnits.begin(), kAgeUnits.end() - 1,
                                               [&](const auto& one) { return age >= one.first; });
    const std::string letters =
        fmt::format("{:>{}} {}{}", (height % 2 == 0 ? "_" : "#") + std::string(height / 2, '|'),
                    kBarRows, age / seconds, unit);
    if (letters.size() > rows.size()) rows.resize(letters.size(), std::string(samples.size(), ' '));
    for (size_t row = 0; row < letters.size(); ++row) rows[row][column] = letters[row];
  }
  std::string text;
  for (const std::string& row : rows) text += row + '\n';
  return text;
}

void latency_graph(Call& call) {
  constexpr size_t kColumns = 80;
  const Monitoring& monitoring = monitoring_of(call);
  const std::vector samples(monitoring.latency_history.begin(), monitoring.latency_history.end());
  if (call.arg(2) != kLatencyEvent || samples.empty()) {
    throw CommandError(
        fmt::format("ERR No samples available for event '{}'", errors::excerpt(call.arg(2))));
  }
  const auto [low, high] =
      std::ranges::minmax(samples, {}, &Monitoring::LatencySample::milliseconds);
  std::string text =
      fmt::format("{} - high {} ms, low {} ms (all time high {} ms)\n{:-<{}}\n", kLatencyEvent,
                  high.milliseconds, low.milliseconds, monitoring.worst_latency_ms, "", kColumns);
  for (size_t first = 0; first < samples.size(); first += kColumns) {
    if (first != 0) text += '\n';
    const size_t count = std::min(kColumns, samples.size() - first);
    text += draw_spikes({&samples[first], count}, low.milliseconds, high.milliseconds);
  }
  call.reply().verbatim(text);
}

void write_histogram(Reply& reply, const LatencyHistogram& histogram) {
  std::vector<std::pair<uint64_t, uint64_t>> steps;
  for (uint64_t nanos = 1024, shown = 0; shown < histogram.calls(); nanos *= 2) {
    const uint64_t calls = histogram.calls_below(nanos);
    // Redis's bounds are this much above the powers of two: 1, 2, 4, 8, 16, 33, 66, 132.
    if (calls > shown) steps.emplace_back((nanos + nanos / 128 - 1) / 1000, shown = calls);
  }
  reply.map(2);
  reply.bulk("calls");
  reply.integer(static_cast<int64_t>(histogram.calls()));
  reply.bulk("histogram_usec");
  reply.map(steps.size());
  for (const auto& [micros, calls] : steps) {
    reply.integer(static_cast<int64_t>(micros));
    reply.integer(static_cast<int64_t>(calls));
  }
}

void latency_histogram(Call& call) {
  const CommandTable& table = CommandTable::instance();
  const LatencySamples& latencies = monitoring_of(call).latencies;
  std::vector<const Command*> chosen;
  const auto choose = [&](const Command* command) {
    const auto add = [&](const Command* one) {
      if (latencies.of(*one).calls() != 0 && std::ranges::count(chosen, one) == 0)
        chosen.push_back(one);
    };
    add(command);
    std::ranges::for_each(command->subcommands, add);
  };
  if (call.size() == 2) std::ranges::for_each(table.top_level(), choose);
  for (const std::string_view name : call.args_from(2)) {
    if (const Command* command = table.find_by_full_name(name)) choose(command);
  }
  call.reply().map(chosen.size());
  for (const Command* command : chosen) {
    call.reply().bulk(command->name);
    write_histogram(call.reply(), latencies.of(*command));
  }
}

void latency_reset(Call& call) {
  Monitoring& monitoring = monitoring_of(call);
  const bool is_meant =
      call.size() == 2 || std::ranges::count(call.args_from(2), kLatencyEvent) > 0;
  call.reply().boolean_integer(is_meant && !monitoring.latency_history.empty());
  if (!is_meant) return;
  monitoring.latency_history.clear();
  monitoring.worst_latency_ms = 0;
}

void latency_doctor(Call& call) {
  const Monitoring& monitoring = monitoring_of(call);
  const uint64_t threshold_ms = call.settings().monitoring.latency_threshold_ms;
  if (threshold_ms == 0)
    return call.reply().verbatim("Set latency-monitor-threshold to have slow commands noted.\n");
  call.reply().verbatim(
      fmt::format("In {} recent seconds a command took {} ms or more on this gateway, and the "
                  "worst took {} ms. SLOWLOG GET names them.\n",
                  monitoring.latency_history.size(), threshold_ms, monitoring.worst_latency_ms));
}

}  // namespace

void add_watching_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kAnyTime = kLoading | kStale;
  constexpr uint32_t kPrivileged = kAdmin | kNoScript | kAnyTime;
  // clang-format off
  table.add({"server", Scope::gateway}, {
    {"monitor", 1, monitor, kPrivileged, {}, "1.0.0", "", "Show the commands of every gateway"},
    {"slowlog", -2, nullptr, 0, {}, "2.2.12", "", "Look at the slowest recent commands"},
    {"slowlog|get", -2, slowlog_get, kAdmin | kAnyTime, {}, "2.2.12", "[count:integer]",
     "List the newest slow commands of all gateways"},
    {"slowlog|len", 2, slowlog_len, kAdmin | kAnyTime, {}, "2.2.12", "", "Count them"},
    {"slowlog|reset", 2, slowlog_reset, kAdmin | kAnyTime, {}, "2.2.12", "", "Forget them"},
    {"slowlog|help", 2, help, kAnyTime, {}, "6.2.0", "", "List these subcommands"},
    {"latency", -2, nullptr, 0, {}, "2.8.13", "", "Look at this gateway's latencies"},
    {"latency|latest", 2, latency_latest, kPrivileged, {}, "2.8.13", "",
     "Tell the last spike and the worst"},
    {"latency|history", 3, latency_history, kPrivileged, {}, "2.8.13", "event",
     "List the spikes of an event"},
    {"latency|graph", 3, latency_graph, kPrivileged, {}, "2.8.13", "event",
     "Draw the spikes of an event"},
    {"latency|histogram", -2, latency_histogram, kPrivileged, {}, "7.0.0", "[command ...]",
     "Count the calls of commands by how long they took"},
    {"latency|reset", -2, latency_reset, kPrivileged, {}, "2.8.13", "[event ...]",
     "Forget the spikes"},
    {"latency|doctor", 2, latency_doctor, kPrivileged, {}, "2.8.13", "", "Sum the spikes up"},
    {"latency|help", 2, help, kAnyTime, {}, "2.8.13", "", "List these subcommands"},
  });
  // clang-format on
  add_server_commands(table);
}

}  // namespace fusee
