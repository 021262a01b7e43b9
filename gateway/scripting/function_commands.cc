#include "gateway/scripting/function_commands.h"

#include <fmt/core.h>

#include <bit>

#include "gateway/commands/families.h"
#include "gateway/scripting/function_payload.h"
#include "gateway/scripting/library_loading.h"
#include "gateway/scripting/library_store.h"
#include "gateway/scripting/script_run.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

constexpr std::string_view kNoSuchFunction = "ERR Function not found";

Reply& labelled(Reply& reply, std::string_view label) {
  reply.bulk(label);
  return reply;
}

void fcall(Call& call) {
  const std::optional<FunctionEntry> function = find_function(call.db(), call.arg(1));
  if (!function) throw CommandError(kNoSuchFunction);
  ScriptRun run(call, ScriptKind::function);
  run.apply_flags(function->flags);
  run.perform(function->name, [&](Interpreter& lua, const Interpreter::Invocation& invocation) {
    if (!lua.has_compiled(function->version)) {
      // Another version is a torn view, and the transaction will start again.
      const std::optional<FunctionLibrary> library = find_library(call.db(), function->library);
      if (!library || library->version != function->version) throw CommandError(kNoSuchFunction);
      lua.compile_library(run, library->version, without_shebang(library->source));
    }
    lua.run_function(run, function->version, function->name, invocation);
  });
}

void function_load(Call& call) {
  const Words options = call.args_from(2).first(call.size() - 3);
  for (const std::string_view option : options) {
    if (is_keyword(option, "replace")) continue;
    throw CommandError(fmt::format("ERR Unknown option given: {}", errors::excerpt(option)));
  }
  const std::string_view source = call.arg(call.size() - 1);
  const std::string name = declared_library_name(source);
  if (options.empty() && find_library(call.db(), name)) {
    throw CommandError(fmt::format("ERR Library '{}' already exists", name));
  }
  load_library(call.gateway(), call.db(), source);
  call.reply().bulk(name);
}

void function_delete(Call& call) {
  if (!erase_library(call.db(), call.arg(2))) throw CommandError("ERR Library not found");
  call.reply().ok();
}

CommandError too_many_options(const Call& call) {
  return CommandError(fmt::format(
      "ERR unknown subcommand or wrong number of arguments for '{}'. Try FUNCTION HELP.",
      call.arg(1)));
}

void function_flush(Call& call) {
  if (call.size() > 3) throw too_many_options(call);
  if (!has_valid_flush_mode(call)) {
    throw CommandError("ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
  }
  erase_libraries(call.db());
  call.reply().ok();
}

void describe_library(Reply& reply, const FunctionLibrary& library, bool with_code) {
  reply.map(with_code ? 4 : 3);
  labelled(reply, "library_name").bulk(library.name);
  labelled(reply, "engine").bulk("LUA");
  labelled(reply, "functions").array(library.functions.size());
  for (const FunctionInfo& function : library.functions) {
    reply.map(3);
    labelled(reply, "name").bulk(function.name);
    reply.bulk("description");
    function.description ? reply.bulk(*function.description) : reply.null();
    labelled(reply, "flags").set(std::popcount(function.flags));
    for (uint32_t bits = function.flags; bits != 0; bits &= bits - 1) {
      reply.status(script_flag::kNames.at(std::countr_zero(bits)));
    }
  }
  if (with_code) labelled(reply, "library_code").bulk(library.source);
}

void function_list(Call& call) {
  bool with_code = false;
  std::optional<std::string> pattern;
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (!with_code && args.take("withcode")) {
      with_code = true;
    } else if (!pattern && args.take("libraryname")) {
      if (args.done()) throw CommandError("ERR library name argument was not given");
      pattern = lower_case(args.next());
    } else {
      throw CommandError(fmt::format("ERR Unknown argument {}", errors::excerpt(args.next())));
    }
  }
  std::vector<FunctionLibrary> libraries = all_libraries(call.db());
  std::erase_if(libraries, [&](const FunctionLibrary& library) {
    return pattern && !glob_matches(*pattern, lower_case(library.name));
  });
  call.reply().array(libraries.size());
  for (const FunctionLibrary& library : libraries)
    describe_library(call.reply(), library, with_code);
}

void describe_busy_function(const Call& call) {
  Reply& reply = call.reply();
  const ScriptRequest* busy = call.gateway().scripting->busy_function();
  if (busy == nullptr) return reply.null();
  reply.map(3);
  labelled(reply, "name").bulk(busy->running[1]);
  labelled(reply, "command").array(busy->running.size());
  for (const std::string_view word : busy->running) reply.bulk(word);
  labelled(reply, "duration_ms").integer((call.dice().now() - busy->began).count() / 1000);
}

void function_stats(Call& call) {
  const std::vector<FunctionLibrary> libraries = all_libraries(call.db());
  int64_t functions = 0;
  for (const FunctionLibrary& library : libraries) functions += std::ssize(library.functions);
  Reply& reply = call.reply();
  reply.map(2);
  reply.bulk("running_script");
  describe_busy_function(call);
  labelled(reply, "engines").map(1);
  labelled(reply, "LUA").map(2);
  labelled(reply, "libraries_count").integer(std::ssize(libraries));
  labelled(reply, "functions_count").integer(functions);
}

void function_dump(Call& call) {
  call.reply().bulk(make_function_payload(library_sources(call.db())));
}

LoadPolicy restore_policy(const Call& call) {
  if (call.size() > 4) throw too_many_options(call);
  if (call.size() == 3 || is_keyword(call.arg(3), "append")) return LoadPolicy::append;
  if (is_keyword(call.arg(3), "replace")) return LoadPolicy::replace;
  if (is_keyword(call.arg(3), "flush")) return LoadPolicy::flush;
  throw CommandError(
      "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.");
}

void function_restore(Call& call) {
  const LoadPolicy policy = restore_policy(call);
  std::vector<FunctionLibrary> libraries;
  for (const std::string& source : parse_function_payload(call.arg(2), kMaxStringBytes)) {
    libraries.push_back(examine_library(call.gateway(), call.db(), source));
  }
  install_libraries(call.db(), libraries, policy);
  call.reply().ok();
}

void function_kill(Call& call) {
  kill_scripts(call, ScriptKind::function);
}

}  // namespace

void add_function_commands(CommandTable& table) {
  using namespace flag;
  // clang-format off
  table.add({"scripting"}, {
    {"function", -2, nullptr, 0, {}, "7.0.0", "", "Manage the cluster's libraries of functions"},
  });
  table.add({"scripting", Scope::alone, acl::kScripting}, {
    {"fcall", -3, fcall, kRunsLua, {kLuaWrites}, "7.0.0",
     "function numkeys:integer [key ...] [arg ...]",
     "Run a library's function as one transaction"},
    {"fcall_ro", -3, fcall, kRunsLua | kReadOnly, {kLuaReads}, "7.0.0",
     "function numkeys:integer [key ...] [arg ...]", "Run a function that is flagged no-writes"},
    {"function|load", -3, function_load, kWrite | kDenyOom | kNoScript, {}, "7.0.0",
     "[REPLACE] function-code", "Store a library for every gateway"},
    {"function|delete", 3, function_delete, kWrite | kNoScript, {}, "7.0.0", "library-name",
     "Delete a library with its functions"},
    {"function|flush", -2, function_flush, kWrite | kNoScript, {}, "7.0.0", "[ASYNC | SYNC]",
     "Delete all libraries"},
    {"function|list", -2, function_list, kNoScript, {}, "7.0.0",
     "[LIBRARYNAME=library-name-pattern] [WITHCODE]", "Describe the libraries"},
    {"function|stats", 2, function_stats, kNoScript | kAllowBusy, {}, "7.0.0", "",
     "Count libraries and functions, and show this gateway's busy function"},
    {"function|dump", 2, function_dump, kNoScript, {}, "7.0.0", "",
     "Give all libraries as one payload"},
    {"function|restore", -3, function_restore, kWrite | kDenyOom | kNoScript, {}, "7.0.0",
     "serialized-value [FLUSH | APPEND | REPLACE]", "Load the libraries of a payload"},
  });
  table.add({"scripting", Scope::either, acl::kScripting}, {
    {"function|help", 2, help, kLoading | kStale, {}, "7.0.0", "", "List these subcommands"},
  });
  table.add({"scripting", Scope::gateway, acl::kScripting}, {
    {"function|kill", 2, function_kill, kNoScript | kAllowBusy, {}, "7.0.0", "",
     "End the busy functions of all gateways, and undo their writes"},
  });
  // clang-format on
}

}  // namespace fusee
