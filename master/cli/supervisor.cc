#include "master/cli/supervisor.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>

#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/watcher.h"

namespace fusee {
namespace {

using namespace std::chrono_literals;

constexpr Micros kFirstPause = 100ms;
constexpr Micros kLongestPause = 10s;
constexpr Micros kStopLimit = 15s;
constexpr int kSignalBase = 128;

std::string describe_end(const std::string& name, int code) {
  if (code > kSignalBase) return fmt::format("{} was ended by signal {}", name, code - kSignalBase);
  return fmt::format("{} exited with code {}", name, code);
}

}  // namespace

Supervisor::Supervisor(EventLoop& loop, StopSignal& stop, const ClusterDir& dir)
    : loop_(loop), stop_(stop), dir_(dir), child_ended_(loop), watchers_(loop) {}

void Supervisor::start(const std::string& kind, uint32_t number, std::vector<std::string> command) {
  Child& child = children_.emplace_back();
  child.kind = kind;
  child.name = fmt::format("{}-{}", kind, number);
  child.command = std::move(command);
  launch(child);
  watchers_.spawn([this, &child] { watch(child); });
}

void Supervisor::launch(Child& child) {
  const pid_t pid = child.process.emplace(child.command).pid();
  try {
    replace_file(dir_.pid_file(child.name), fmt::format("{}\n", pid), /*durable=*/false);
  } catch (const std::exception&) {
    child.process.reset();
    throw;
  }
}

// The pause doubles while a child keeps dying young.
void Supervisor::watch(Child& child) {
  const auto needless = [&] { return child.kind == "master" ? ending_ : stop_.triggered(); };
  for (Micros pause = kFirstPause;; pause = std::min(2 * pause, kLongestPause)) {
    const Micros started = loop_.now();
    await_end(child);
    if (loop_.now() - started > kLongestPause) pause = kFirstPause;
    if (!restarts_ || child.drained || child_ended_.wait_for(pause, needless)) break;
    try {
      launch(child);
      log_info("started " + child.name + " again");
    } catch (const std::exception& error) {
      log_warning(error.what());
    }
  }
  if (watchers_.size() == 1 && !stop_.triggered()) {
    log_warning("every process of the cluster has ended");
    clean_ = false;
    stop_.trigger();
  }
}

void Supervisor::await_end(Child& child) {
  if (!child.process) return;
  std::optional<int> code;
  while (!(code = child.process->wait_for({}))) wait_readable(loop_, child.process->descriptor());
  child.process.reset();
  unlink(dir_.pid_file(child.name).c_str());
  child_ended_.notify_all();

  if (child.kind == "gateway" && dir_.asks_shutdown()) stop_.trigger();
  child.drained = child.kind == "memnode" && *code == kDrainedExitCode;
  if (child.drained) return log_info(child.name + " has been drained");
  // A child that is still starting has no handler yet, and one may be killed just before a stop.
  const bool as_asked = *code == 0 || *code == kSignalBase + SIGTERM;
  if (stop_.triggered() && as_asked) return;
  const std::string end = describe_end(child.name, *code);
  log_warning(end);
  if (!stop_.triggered()) {
    first_death_ = first_death_.value_or(end);
  } else if (*code != kSignalBase + SIGKILL) {
    clean_ = false;
  }
}

bool Supervisor::runs_any(const std::string& kind) const {
  return std::ranges::any_of(
      children_, [&](const Child& child) { return child.kind == kind && child.process; });
}

void Supervisor::stop_gateways() {
  stop_.trigger();
  stop_kind("gateway");
}

bool Supervisor::stop_all() {
  stop_.trigger();
  ending_ = true;
  child_ended_.notify_all();
  for (const char* kind : {"gateway", "memnode", "master"}) stop_kind(kind);
  watchers_.join();
  return clean_;
}

void Supervisor::stop_kind(const std::string& kind) {
  const auto running = [&](const Child& child) { return child.kind == kind && child.process; };
  const auto all_ended = [&] { return !runs_any(kind); };
  const auto signal_all = [&](int number) {
    for (Child& child : children_) {
      if (running(child)) child.process->signal(number);
    }
  };
  // In this order: a SIGCONT that meets an exiting process can hang its leak checker.
  signal_all(SIGCONT);
  signal_all(SIGTERM);
  if (child_ended_.wait_for(kStopLimit, all_ended)) return;
  log_warning("a " + kind + " did not stop in time; killing it");
  clean_ = false;
  signal_all(SIGKILL);
  child_ended_.wait(all_ended);
}

}  // namespace fusee
