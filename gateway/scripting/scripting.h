#pragma once

#include <cstdint>
#include <list>
#include <string>
#include <string_view>
#include <vector>

#include "fuseecore/txn/transaction.h"
#include "gateway/scripting/interpreter_pool.h"
#include "gateway/scripting/known_scripts.h"

namespace fusee {

struct GatewayState;

enum class ScriptKind : uint8_t { script, function };

// A request that runs scripts, through all the attempts of its transaction.
struct ScriptRequest {
  Micros began{};
  ScriptKind kind = ScriptKind::script;
  bool unfinished = false;  // its script runs, or was cut short and will run again
  bool killed = false;
  bool flushed_scripts = false;
  Words running;  // the command, while its script runs
};

// What a gateway's scripts share.
class Scripting {
 public:
  // In rising order of precedence.
  enum class KillOutcome : uint8_t { not_busy, other_kind, too_early, killed };

  explicit Scripting(GatewayState& gateway);

  [[nodiscard]] InterpreterPool& interpreters() { return interpreters_; }
  [[nodiscard]] KnownScripts& known_scripts() { return known_scripts_; }

  // Made on first use. It lasts until the request, or the EXEC that it is part of, is answered.
  [[nodiscard]] ScriptRequest& request_of(const Call& call);
  // The oldest function that is past busy-reply-threshold on this gateway, or null.
  [[nodiscard]] const ScriptRequest* busy_function() const;

  // Ends the scripts, on all gateways, that are past busy-reply-threshold. If there are none, it
  // waits for those that have begun to finish or to get there.
  KillOutcome kill(ScriptKind kind);

 private:
  // Leaves alone what is younger than `least_age`.
  KillOutcome kill_here(ScriptKind kind, Micros least_age);
  [[nodiscard]] bool is_busy(const ScriptRequest& request) const;

  GatewayState& gateway_;
  InterpreterPool interpreters_;
  KnownScripts known_scripts_;
  std::list<ScriptRequest> requests_;  // the oldest first
};

// The sources of all function libraries.
[[nodiscard]] std::vector<std::string> library_sources(Transaction& db);
// Replaces a library of the same name. A wrong source is a CommandError, and changes nothing.
void load_library(GatewayState& gateway, Transaction& db, std::string_view source);

}  // namespace fusee
