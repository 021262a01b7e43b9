#include "gateway/commands/invoke.h"

#include <fmt/core.h>

#include "fuseecore/runtime/log.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/security/checks.h"

namespace fusee {
namespace {

// For one transaction.
constexpr size_t kMostMonitorBytes = size_t{16} << 20;
constexpr size_t kMostDetails = 1024;

[[gnu::cold]] void show_to_monitors(const Call::Context& context, const Command& command,
                                    Words words) {
  std::string& lines = context.records.monitor_lines;
  if ((command.flags & flag::kAdmin) != 0 || context.woken || lines.size() > kMostMonitorBytes)
    return;
  const std::string source =
      context.nesting == Nesting::script ? "lua" : context.peer.transport().address;
  MonitorFeed::append_line(lines, context.peer.db, source, words);
}

void record_call(const Call::Context& context, const Command& command, Words words,
                 std::string_view reply, Micros took) {
  CommandRecords& records = context.records;
  // The two clocks differ by a few milliseconds, and a command may have changed which is used.
  const auto micros = static_cast<uint64_t>(std::max<int64_t>(took.count(), 0));
  CommandCount& count = records.count_of(command);
  count.calls += context.woken ? 0 : 1;
  count.micros += micros;
  records.longest_micros = std::max(records.longest_micros, micros);
  if (reply.starts_with('-')) [[unlikely]] {
    ++count.failed;
    if (records.error_codes.size() < kMostDetails)
      records.error_codes.emplace_back(Monitoring::code_of(reply));
  }
  if (context.gateway.monitoring->is_slow(micros) && (command.flags & flag::kSkipSlowLog) == 0 &&
      records.slow.size() < kMostDetails) [[unlikely]] {
    records.slow.push_back(Monitoring::describe_slow(context.peer, words, micros));
  }
}

}  // namespace

std::string describe_failure() {
  try {
    throw;
  } catch (const AbortedCommand& error) {
    return error.what();
  } catch (const OutOfMemory&) {
    return std::string(errors::kOutOfMemory);
  } catch (const Unavailable& error) {
    return fmt::format(errors::kUnavailable, error.what());
  } catch (const Corruption& error) {
    log_warning(fmt::format("The pool is damaged: {}", error.what()));
    return fmt::format(errors::kCorruption, error.what());
  }
}

void invoke(Call::Context& context, const Command& command, Words words) {
  if (context.nesting != Nesting::none && !context.peer.unrestricted &&
      refuse_nested(context, command, words)) {
    ++context.tally.errors;
    return;
  }
  const size_t start = context.reply.position();
  Monitoring& monitoring = *context.gateway.monitoring;
  // EXEC is shown after its block.
  const bool is_shown = monitoring.feed.is_wanted();
  if (is_shown && command.name != "exec") show_to_monitors(context, command, words);
  const Micros began = monitoring.stopwatch();
  const auto sample = monitoring.latencies.begin(command);
  Call call(context, command, words);
  ++context.tally.commands;
  try {
    if (context.over_limit && (command.flags & flag::kDenyOom) != 0)
      throw CommandError(errors::kOutOfMemory);
    command.run(call);
    context.tally.writes += command.flags & flag::kWrite;
  } catch (const CommandError& error) {
    context.reply.rewind(start);
    context.reply.error(error.what());
    ++context.tally.errors;
  }
  monitoring.latencies.end(command, sample, context.records);
  record_call(context, command, words, context.reply.since(start), monitoring.stopwatch() - began);
  if (is_shown && command.name == "exec") show_to_monitors(context, command, words);
}

void Call::run_nested(const Command& command, Words words, Reply& reply, Nesting nesting) const {
  Context inner{.gateway = context_.gateway,
                .peer = context_.peer,
                .reply = reply,
                .effects = context_.effects,
                .records = context_.records,
                .transaction = context_.transaction,
                .nesting = nesting,
                // What has begun to write may finish.
                .over_limit = context_.over_limit && context_.tally.writes == 0,
                .outer = &context_};
  invoke(inner, command, words);
  context_.tally += inner.tally;
}

void report_failure(Call::Context& context, size_t start, size_t commands) {
  context.reply.rewind(start);
  const std::string text = describe_failure();
  for (size_t i = 0; i < commands; ++i) {
    context.reply.error(text);
    context.gateway.monitoring->note_error(context.reply.since(start));
  }
  context.records.clear();
  context.tally = {.commands = commands, .errors = commands};
  context.effects.clear();
}

}  // namespace fusee
