#include <fmt/core.h>

#include "gateway/commands/families.h"
#include "gateway/scripting/function_commands.h"
#include "gateway/scripting/script_run.h"
#include "gateway/scripting/script_store.h"

namespace fusee {
namespace {

constexpr std::string_view kNoSuchScript = "NOSCRIPT No matching script. Please use EVAL.";

std::optional<KnownScripts::Sighting> recent_sighting(const Call& call,
                                                      const ScriptDigest& digest) {
  Scripting& scripting = *call.gateway().scripting;
  const ScriptRequest& request = scripting.request_of(call);
  if (request.flushed_scripts) return std::nullopt;
  return scripting.known_scripts().find(digest, request.began);
}

void ensure_stored(const Call& call, const ScriptDigest& digest, std::string_view source) {
  const KnownScripts::Sighting sighting{call.gateway().scripting->request_of(call).began,
                                        declared_script_flags(source)};
  const ScriptPresence presence = script_presence(call.db(), digest);
  if (presence == ScriptPresence::absent) store_script(call.db(), digest, source);
  if (presence == ScriptPresence::committed) {
    call.gateway().scripting->known_scripts().note(digest, sighting);
  }
}

std::string fetch_script(const Call& call, const ScriptDigest& digest) {
  const Micros before = call.gateway().scripting->request_of(call).began;
  std::optional<std::string> source = find_script(call.db(), digest);
  if (!source) throw CommandError(kNoSuchScript);
  if (script_presence(call.db(), digest) == ScriptPresence::committed) {
    call.gateway().scripting->known_scripts().note(digest,
                                                   {before, declared_script_flags(*source)});
  }
  return std::move(*source);
}

void eval(Call& call) {
  ScriptRun run(call, ScriptKind::script);
  const std::string_view source = call.arg(1);
  const ScriptDigest digest = ScriptDigest::of(source);
  const std::optional<uint32_t> flags = declared_script_flags(source);
  run.perform(digest.text(), [&](Interpreter& lua, const Interpreter::Invocation& invocation) {
    lua.compile_script(run, digest.text(), without_shebang(source));
    run.apply_flags(flags);
    lua.run_script(run, digest.text(), invocation);
  });
  // Last, so that a script that runs long holds no lock on the others.
  if (!recent_sighting(call, digest)) ensure_stored(call, digest, source);
}

void evalsha(Call& call) {
  const std::optional<ScriptDigest> digest = ScriptDigest::from_text(call.arg(1));
  if (!digest) throw CommandError(kNoSuchScript);
  ScriptRun run(call, ScriptKind::script);
  run.perform(digest->text(), [&](Interpreter& lua, const Interpreter::Invocation& invocation) {
    const auto sighting = recent_sighting(call, *digest);
    if (sighting && lua.has_compiled(digest->text())) {
      run.apply_flags(sighting->flags);
    } else {
      const std::string source = fetch_script(call, *digest);
      lua.compile_script(run, digest->text(), without_shebang(source));
      run.apply_flags(declared_script_flags(source));
    }
    lua.run_script(run, digest->text(), invocation);
  });
}

// Lua's compiler takes quadratic time on some sources, such as a long chain of `or`.
class CompilingHost final : public LoadingHost {
 public:
  explicit CompilingHost(const Call& call)
      : LoadingHost(call.gateway(), call.db()),
        peer_(call.peer()),
        began_(gateway_.scripting->request_of(call).began) {}

  void check() override {
    if (peer_.closing) throw AbortedCommand("ERR the script's connection was closed");
    const uint64_t limit_ms = gateway_.settings.script_time_limit_ms;
    if (gateway_.scheduler.now() - began_ > std::chrono::milliseconds(limit_ms)) {
      throw AbortedCommand(fmt::format(
          "ERR compiling the script took longer than script-time-limit, {} ms", limit_ms));
    }
    LoadingHost::check();
  }

 private:
  const Peer& peer_;
  Micros began_;
};

void script_load(Call& call) {
  const std::string_view source = call.arg(2);
  const ScriptDigest digest = ScriptDigest::of(source);
  std::ignore = declared_script_flags(source);
  CompilingHost host(call);
  host.with_interpreter<CommandError>(
      [&](Interpreter& lua) { lua.compile_script(host, digest.text(), without_shebang(source)); });
  ensure_stored(call, digest, source);
  call.reply().bulk(digest.text());
}

void script_exists(Call& call) {
  call.reply().array(call.size() - 2);
  for (const std::string_view text : call.args_from(2)) {
    const std::optional<ScriptDigest> digest = ScriptDigest::from_text(text);
    call.reply().boolean_integer(digest &&
                                 script_presence(call.db(), *digest) != ScriptPresence::absent);
  }
}

void script_flush(Call& call) {
  if (!has_valid_flush_mode(call)) {
    throw CommandError("ERR SCRIPT FLUSH only support SYNC|ASYNC option");
  }
  call.gateway().scripting->request_of(call).flushed_scripts = true;
  if (call.in_transaction()) {
    erase_scripts(call.db());
  } else {
    call.client().transact_alone({}, erase_scripts);
    call.gateway().scheduler.sleep(KnownScripts::kLease);
  }
  call.reply().ok();
}

void script_kill(Call& call) {
  kill_scripts(call, ScriptKind::script);
}

void script_debug(Call& call) {
  if (is_keyword(call.arg(2), "no")) return call.reply().ok();
  if (is_keyword(call.arg(2), "yes") || is_keyword(call.arg(2), "sync")) {
    throw CommandError("ERR Fusee does not support the Lua debugger");
  }
  throw CommandError("ERR Use SCRIPT DEBUG YES/SYNC/NO");
}

}  // namespace

void add_script_commands(CommandTable& table) {
  using namespace flag;
  // clang-format off
  table.add({"scripting"}, {
    {"script", -2, nullptr, 0, {}, "2.6.0", "", "Manage the cluster's Lua scripts"},
  });
  table.add({"scripting", Scope::alone, acl::kScripting}, {
    {"eval", -3, eval, kRunsLua, {kLuaWrites}, "2.6.0",
     "script numkeys:integer [key ...] [arg ...]",
     "Run a Lua script as one transaction"},
    {"eval_ro", -3, eval, kRunsLua | kReadOnly, {kLuaReads}, "7.0.0",
     "script numkeys:integer [key ...] [arg ...]", "Run a Lua script that may not write"},
    {"evalsha", -3, evalsha, kRunsLua, {kLuaWrites}, "2.6.0",
     "sha1 numkeys:integer [key ...] [arg ...]",
     "Run a stored script, named by its digest"},
    {"evalsha_ro", -3, evalsha, kRunsLua | kReadOnly, {kLuaReads}, "7.0.0",
     "sha1 numkeys:integer [key ...] [arg ...]", "Run a stored script that may not write"},
    {"script|load", 3, script_load, kNoScript | kStale, {}, "2.6.0", "script",
     "Store a script for every gateway, and give its digest"},
    {"script|exists", -3, script_exists, kNoScript, {}, "2.6.0", "sha1 ...",
     "Tell which of the scripts are stored"},
  });
  table.add({"scripting", Scope::either, acl::kScripting}, {
    {"script|flush", -2, script_flush, kNoScript, {}, "2.6.0", "[ASYNC | SYNC]",
     "Delete all stored scripts"},
    {"script|debug", 3, script_debug, kNoScript, {}, "3.2.0", "(YES | SYNC | NO)",
     "Take NO; there is no debugger to turn on"},
    {"script|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands"},
  });
  table.add({"scripting", Scope::gateway, acl::kScripting}, {
    {"script|kill", 2, script_kill, kNoScript | kAllowBusy, {}, "2.6.0", "",
     "End the busy scripts of all gateways, and undo their writes"},
  });
  // clang-format on
  add_function_commands(table);
}

}  // namespace fusee
