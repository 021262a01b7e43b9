#include "gateway/scripting/scripting.h"

#include <fmt/core.h>

#include <algorithm>

#include "gateway/bus/bus.h"
#include "gateway/commands/call.h"

namespace fusee {
namespace {

// The question is the kind as a digit and then the least age; the answer is the outcome as a digit.
constexpr std::string_view kKillTopic = "script-kill";
constexpr Micros kTimeBetweenKills = std::chrono::milliseconds(10);

}  // namespace

Scripting::Scripting(GatewayState& gateway) : gateway_(gateway), interpreters_(gateway.scheduler) {
  gateway.bus.on(kKillTopic, [this](GatewayId /*from*/, std::string_view question) {
    const auto kind = static_cast<ScriptKind>(question.at(0) - '0');
    const Micros least_age(parse_integer(question.substr(1)).value());
    return std::to_string(static_cast<int>(kill_here(kind, least_age)));
  });
}

ScriptRequest& Scripting::request_of(const Call& call) {
  std::shared_ptr<void>& slot = call.context().outermost().script_request;
  if (slot == nullptr) {
    const auto place = requests_.insert(requests_.end(), {.began = gateway_.scheduler.now()});
    slot = std::shared_ptr<void>(&*place, [this, place](void* /*request*/) {
      if (place->flushed_scripts) known_scripts_.forget(gateway_.scheduler.now());
      requests_.erase(place);
    });
  }
  return *static_cast<ScriptRequest*>(slot.get());
}

bool Scripting::is_busy(const ScriptRequest& request) const {
  const uint64_t age_ms = (gateway_.scheduler.now() - request.began).count() / 1000;
  return age_ms >= gateway_.settings.busy_reply_threshold_ms;
}

const ScriptRequest* Scripting::busy_function() const {
  for (const ScriptRequest& request : requests_) {
    if (request.kind == ScriptKind::function && !request.running.empty() && is_busy(request)) {
      return &request;
    }
  }
  return nullptr;
}

Scripting::KillOutcome Scripting::kill(ScriptKind kind) {
  Scheduler& scheduler = gateway_.scheduler;
  // Every script ends at its time limit, and later ones are not waited for.
  for (const Micros start = scheduler.now();; scheduler.sleep(kTimeBetweenKills)) {
    const Micros waited = scheduler.now() - start;
    KillOutcome outcome = kill_here(kind, waited);
    const std::string question = fmt::format("{}{}", static_cast<int>(kind), waited.count());
    for (const Bus::Answer& answer : gateway_.bus.ask_others(kKillTopic, question)) {
      outcome =
          std::max(outcome, static_cast<KillOutcome>(parse_integer(answer.bytes).value_or(0)));
    }
    if (outcome != KillOutcome::too_early) return outcome;
  }
}

Scripting::KillOutcome Scripting::kill_here(ScriptKind kind, Micros least_age) {
  KillOutcome outcome = KillOutcome::not_busy;
  const Micros latest_start = gateway_.scheduler.now() - least_age;
  for (ScriptRequest& request : requests_) {
    if (!request.unfinished || request.killed || request.began > latest_start) continue;
    if (!is_busy(request)) {
      outcome = std::max(outcome, KillOutcome::too_early);
    } else if (request.kind != kind) {
      outcome = std::max(outcome, KillOutcome::other_kind);
    } else {
      request.killed = true;
      outcome = KillOutcome::killed;
    }
  }
  return outcome;
}

}  // namespace fusee
