#include "gateway/scripting/script_run.h"

#include <fmt/core.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/commands/command_table.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/security/checks.h"

namespace fusee {
namespace {

// Transaction::check() rereads every key that the script has used, so it gets rarer as they grow.
constexpr Micros kValidationDelayPerCommand{2};
constexpr Micros kLongestValidationDelay = std::chrono::milliseconds(100);
constexpr uint64_t kBytesPerWrittenWord = 16;
constexpr size_t kMostRecordedErrors = 1024;
constexpr size_t kComparedErrorBytes = 64;

Words declared_keys(const Call& call) {
  const bool is_fcall = call.command().name.starts_with("fcall");
  const int64_t count =
      to_integer(call.arg(2), is_fcall ? "ERR Bad number of keys provided" : errors::kNotInteger);
  if (count > std::ssize(call.args_from(3))) throw CommandError(errors::kTooFewKeys);
  if (count < 0) throw CommandError("ERR Number of keys can't be negative");
  return call.args_from(3).first(count);
}

// Redis counts what it would replicate.
bool counts_as_write(const Command& command) {
  return (command.flags & flag::kWrite) != 0 || command.name == "publish" ||
         command.name == "spublish" || command.name == "pfcount";
}

}  // namespace

std::string_view LoadingHost::execute(Words /*words*/, Protocol /*protocol*/) {
  return "-ERR commands cannot run while a library is loaded\r\n";
}

void LoadingHost::log(ScriptLogLevel level, std::string_view text) {
  const std::string& shown = gateway_.settings.log_level;
  if (level == ScriptLogLevel::debug && shown != "debug") return;
  if (level == ScriptLogLevel::verbose && shown != "debug" && shown != "verbose") return;
  const std::string line = "Script: " + printable(text, kMaxLogBytes);
  level == ScriptLogLevel::warning ? log_warning(line) : log_info(line);
}

ScriptRun::ScriptRun(const Call& call, ScriptKind kind)
    : LoadingHost(call.gateway(), call.db()),
      call_(call),
      kind_(kind),
      keys_(declared_keys(call)),
      request_(gateway_.scripting->request_of(call)),
      selected_db_(call.peer().db),
      over_limit_(call.context().over_limit),
      read_only_((call.command().flags & flag::kReadOnly) != 0) {
  in_block_ = call.nested();
}

ScriptRun::~ScriptRun() {
  call_.peer().db = selected_db_;
  call_.context().over_limit = over_limit_;
  request_.running = {};
}

void ScriptRun::apply_flags(std::optional<uint32_t> flags) {
  if (!flags) return;
  const bool writes = (*flags & script_flag::kNoWrites) == 0;
  if (writes && read_only_) {
    throw CommandError("ERR Can not execute a script with write flag using *_ro command.");
  }
  read_only_ = !writes;
  if (writes && over_limit_ && (*flags & script_flag::kAllowOom) == 0) {
    throw CommandError(errors::kOutOfMemory);
  }
  call_.context().over_limit = false;
}

void ScriptRun::perform(
    std::string_view name,
    absl::FunctionRef<void(Interpreter&, const Interpreter::Invocation&)> body) {
  name_ = name;
  request_.kind = kind_;
  request_.unfinished = true;
  request_.running = call_.args_from(0);
  end_if_killed();
  const Interpreter::Invocation invocation{keys_, call_.args_from(3 + keys_.size()), call_.reply()};
  with_interpreter<AbortedCommand>([&](Interpreter& interpreter) {
    try {
      const size_t start = call_.reply().position();
      body(interpreter, invocation);
      if (const std::string_view reply = call_.reply().since(start); reply.starts_with('-'))
        count_own_error(reply);
    } catch (const CommandError&) {
      request_.unfinished = false;
      throw;
    }
  });
  end_if_killed();
  request_.unfinished = false;
}

// A command's error that the script passes on counts once, as the script's.
void ScriptRun::count_own_error(std::string_view reply) {
  std::vector<std::string>& codes = call_.context().records.error_codes;
  if (!last_error_.empty() && reply.starts_with(last_error_) && !codes.empty())
    return codes.pop_back();
  ++call_.context().tally.errors;
}

void ScriptRun::count_refusal(const Command* command) {
  CommandRecords& records = call_.context().records;
  if (command != nullptr) ++records.count_of(*command).rejected;
  if (records.error_codes.size() < kMostRecordedErrors)
    records.error_codes.emplace_back(Monitoring::code_of(replies_.view()));
}

void ScriptRun::end_if_killed() const {
  if (!request_.killed) return;
  throw AbortedCommand(
      fmt::format("ERR Script killed by user with SCRIPT KILL... script: {}", name_));
}

void ScriptRun::check() {
  end_if_killed();
  if (call_.peer().closing) throw AbortedCommand("ERR the script's connection was closed");
  const Micros time = now();
  const uint64_t limit_ms = gateway_.settings.script_time_limit_ms;
  if (time - request_.began > std::chrono::milliseconds(limit_ms)) {
    log_warning(fmt::format("Ended the script {} at script-time-limit", printable(name_)));
    throw AbortedCommand(fmt::format(
        "ERR the script ran for longer than script-time-limit, {} ms; it has written nothing",
        limit_ms));
  }
  if (time < next_validation_) return;
  db_.check();
  const Micros delay = kValidationDelayPerCommand * static_cast<int64_t>(commands_);
  next_validation_ = now() + std::min(delay, kLongestValidationDelay);
}

std::string ScriptRun::refusal(const Command* command, Words words) const {
  if (command == nullptr) return "ERR Unknown Redis command called from script";
  if (!command->accepts(words.size())) {
    return "ERR Wrong number of args calling Redis command from script";
  }
  if ((command->flags & flag::kNoScript) != 0) {
    return "ERR This Redis command is not allowed from script";
  }
  if (read_only_ && counts_as_write(*command)) {
    return "ERR Write commands are not allowed from read-only scripts.";
  }
  // INFO changes nothing. Its scope only puts it after the commit of a MULTI block.
  if (command->scope != Scope::gateway || command->name == "info") return {};
  return fmt::format("ERR Fusee cannot run '{}' from a script, as a script is one transaction",
                     command->name);
}

std::string_view ScriptRun::execute(Words words, Protocol protocol) {
  replies_.clear();
  Reply reply(replies_, protocol, gateway_.settings.script_memory_bytes);
  const Command* command = CommandTable::instance().find(words);
  const auto finish = [this] {
    const std::string_view text = replies_.view();
    if (text.starts_with('-'))
      last_error_ = text.substr(0, std::min(text.find('\r'), kComparedErrorBytes));
    return text;
  };
  if (const std::string error = refusal(command, words); !error.empty()) {
    reply.error(error);
    ++call_.context().tally.errors;
    count_refusal(command);
    return finish();
  }
  // One string can be passed many times at no cost to the heap.
  uint64_t request_bytes = 0;
  for (const std::string_view word : words) {
    request_bytes += word.size();
    if (word.size() > kMaxStringBytes || request_bytes > gateway_.settings.script_memory_bytes)
      throw ScriptMemoryExceeded();
  }
  const uint64_t commands_run = call_.context().tally.commands;
  try {
    call_.run_nested(*command, words, reply);
  } catch (const ReplyTooLarge&) {
    throw ScriptMemoryExceeded();
  }
  const bool was_denied = call_.context().tally.commands == commands_run;
  if (was_denied) count_refusal(command);
  ++commands_;
  // Writes wait in the gateway's memory until the commit.
  if (counts_as_write(*command)) {
    for (const std::string_view word : words) written_bytes_ += kBytesPerWrittenWord + word.size();
  }
  if (std::max(written_bytes_, db_.held_bytes()) > gateway_.settings.script_memory_bytes) {
    throw ScriptMemoryExceeded();
  }
  return finish();
}

bool ScriptRun::permits(const Command& command, Words words) {
  return command.accepts(words.size()) && user_permits(call_.peer(), command, words);
}

void kill_scripts(const Call& call, ScriptKind kind) {
  const Scripting::KillOutcome outcome = call.gateway().scripting->kill(kind);
  if (outcome == Scripting::KillOutcome::killed) return call.reply().ok();
  if (outcome == Scripting::KillOutcome::not_busy) {
    throw CommandError("NOTBUSY No scripts in execution right now.");
  }
  throw CommandError(fmt::format(
      "BUSY Redis is busy running a script. You can only call {} KILL or SHUTDOWN NOSAVE.",
      kind == ScriptKind::script ? "FUNCTION" : "SCRIPT"));
}

bool has_valid_flush_mode(const Call& call) {
  ArgParser args(call.args_from(2));
  if (!args.take("sync")) args.take("async");
  return args.done();
}

}  // namespace fusee
