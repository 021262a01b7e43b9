#include <fmt/core.h>

#include "fuseecore/runtime/log.h"
#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/persistence/persistence.h"

namespace fusee {
namespace {

constexpr std::string_view kSaveInProgress = "ERR Background save already in progress";
constexpr std::string_view kShutdownFailed = "ERR Errors trying to SHUTDOWN. Check logs.";
constexpr std::string_view kNoShutdown = "ERR No shutdown in progress.";

void begin_save(const Call& call, bool (Persistence::*how)()) {
  bool began = false;
  try {
    began = (call.gateway().persistence->*how)();
  } catch (const std::runtime_error& error) {
    throw CommandError(fmt::format("ERR the save failed: {}", printable(error.what())));
  }
  if (!began) throw CommandError(kSaveInProgress);
}

void save_command(Call& call) {
  begin_save(call, &Persistence::save);
  call.reply().ok();
}

// SCHEDULE waits only for the rewrite of an append-only file, and there never is one.
void bgsave(Call& call) {
  ArgParser args(call.args_from(1));
  args.take("schedule");
  args.expect_end();
  begin_save(call, &Persistence::save_in_background);
  call.reply().status(call.nested() ? "Background saving scheduled" : "Background saving started");
}

void lastsave(Call& call) {
  call.reply().integer(call.gateway().persistence->last_save_seconds());
}

void shutdown_command(Call& call) {
  bool save = false;
  bool no_save = false;
  bool force = false;
  bool now = false;  // skips the wait for lagging replicas, and none lags
  bool abort = false;
  for (ArgParser args(call.args_from(1)); !args.done();) {
    if (args.take("save")) {
      save = true;
    } else if (args.take("nosave")) {
      no_save = true;
    } else if (args.take("force")) {
      force = true;
    } else if (args.take("now")) {
      now = true;
    } else if (args.take("abort")) {
      abort = true;
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  if ((save && no_save) || (abort && (save || no_save || force || now))) {
    throw CommandError(errors::kSyntax);
  }
  Persistence& persistence = *call.gateway().persistence;
  if (abort) {
    if (!persistence.abort_shutdown()) throw CommandError(kNoShutdown);
    return call.reply().ok();
  }
  const bool saving = save || (!no_save && !call.settings().persistence.save_points.empty());
  if (!persistence.shut_down(saving, save, force)) throw CommandError(kShutdownFailed);
  call.peer().closing = true;
}

}  // namespace

void add_persistence_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kSaving = kAdmin | kNoScript | kNoAsyncLoading;
  // clang-format off
  table.add({"server", Scope::gateway}, {
    {"save", 1, save_command, kSaving | kNoMulti, {}, "1.0.0", "",
     "Write the whole cluster to this gateway's RDB file, and wait for that"},
    {"bgsave", -1, bgsave, kSaving, {}, "1.0.0", "[SCHEDULE]",
     "Begin to write the whole cluster to this gateway's RDB file"},
    {"shutdown", -1, shutdown_command,
     kAdmin | kNoScript | kLoading | kStale | kNoMulti | kAllowBusy, {}, "1.0.0",
     "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
     "Stop this gateway, or under `fusee up` the whole cluster"},
  });
  table.add({"server", Scope::either}, {
    {"lastsave", 1, lastsave, kLoading | kStale | kFast, {}, "1.0.0", "",
     "Tell when the cluster was last saved", acl::kAdmin | acl::kDangerous},
  });
  // clang-format on
}

}  // namespace fusee
