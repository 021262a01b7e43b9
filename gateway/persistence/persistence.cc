#include "gateway/persistence/persistence.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <mutex>

#include "fuseecore/cluster/view.h"
#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/finally.h"
#include "gateway/bus/bus.h"
#include "gateway/config/config_file.h"
#include "gateway/config/shared_settings.h"
#include "gateway/persistence/snapshot_writer.h"
#include "gateway/persistence/stop_notes.h"

namespace fusee {
namespace {

constexpr std::string_view kReportChangesTopic = "report-changes";
constexpr std::string_view kStopTopic = "stop";
constexpr Micros kSaveWatchInterval = std::chrono::seconds(1);
constexpr Micros kSaveProgressInterval = std::chrono::seconds(2);
constexpr Micros kSaveWaitPause = std::chrono::milliseconds(20);
constexpr Micros kOthersStopLimit = std::chrono::seconds(30);

// From five seconds, doubling to about five minutes.
int64_t backoff_ms(uint64_t failures) {
  return int64_t{5000} << (std::clamp<uint64_t>(failures, 1, 7) - 1);
}

// Otherwise a new cluster would write its emptiness over the file that its operator means to load.
void refuse_foreign_file(const SaveRecord& record, const std::string& path) {
  if (record.saves != 0 || record.imports != 0 || !std::filesystem::exists(path)) return;
  throw std::runtime_error(fmt::format(
      "{} holds data that this cluster never loaded; run `fusee import` on it, or SAVE over it",
      printable(path)));
}

void log_failed_save(const std::exception& error) {
  log_warning(fmt::format("The save failed: {}", error.what()));
}

}  // namespace

std::string snapshot_path(const PersistenceSettings& settings) {
  return std::filesystem::absolute(settings.directory) / settings.file_name;
}

void set_stop_note(const std::string& up_dir, std::string_view note, bool present) {
  const std::string path = fmt::format("{}/{}", up_dir, note);
  if (!present) {
    if (unlink(path.c_str()) != 0 && errno != ENOENT) throw_system_error("cannot remove " + path);
  } else if (!Descriptor(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600))) {
    throw_system_error("cannot create " + path);
  }
}

void note_save_settings(const std::string& up_dir, const Settings& settings) {
  const std::string directory = std::filesystem::absolute(settings.persistence.directory);
  std::string text = fmt::format("dir {}\n", config_word(directory));
  for (const char* name :
       {"dbfilename", "enable-protected-configs", "loglevel", "maxmemory-policy", "lfu-decay-time"})
    text += fmt::format("{} {}\n", name, config_word(find_setting(name)->get(settings)));
  const std::string path = fmt::format("{}/{}", up_dir, stop_note::kSaveSettings);
  if (read_file(path, size_t{1} << 20) != text) replace_file(path, text, /*durable=*/false);
}

Persistence::Persistence(GatewayState& gateway, EventLoop& loop, StopSignal& stop,
                         std::string up_dir)
    : gateway_(gateway),
      loop_(loop),
      stop_(stop),
      up_dir_(std::move(up_dir)),
      ledger_(gateway),
      reporting_(loop),
      save_moved_on_(loop),
      fibers_(loop) {
  // A limit on file size is then a failed write, like a full disk.
  std::signal(SIGXFSZ, SIG_IGN);
  gateway.bus.on_slow(kReportChangesTopic, [this](GatewayId, std::string_view) {
    if (!stop_.triggered()) report_changes();
    return std::string();
  });
  gateway.bus.on(kStopTopic, [this](GatewayId, std::string_view) {
    if (!stop_.triggered()) log_info("Stopping, as the whole cluster is");
    stop_.trigger();
    return std::string();
  });
  // A gateway that died may have had changes to report.
  gateway.bus.watch([this](GatewayId, LinkEvent event) {
    if (event == LinkEvent::gap) ++unreported_;
  });
}

void Persistence::start(bool serving) {
  stale_ = true;
  report_changes();
  if (serving) {
    note_settings();
    gateway_.shared_settings->watch([this] { note_settings(); });
  }
  fibers_.spawn([this, serving] { keep_watch(serving); });
}

void Persistence::stop() {
  stop_.trigger();
  fibers_.join();
  report_changes();
}

void Persistence::note_settings() {
  note_save_points();
  try {
    if (!up_dir_.empty()) note_save_settings(up_dir_, gateway_.settings);
  } catch (const std::runtime_error& error) {
    log_warning(fmt::format("The last save will use earlier settings: {}", error.what()));
  }
}

void Persistence::note_save_points() {
  if (up_dir_.empty()) return;
  try {
    set_stop_note(up_dir_, stop_note::kSavePoints,
                  !gateway_.settings.persistence.save_points.empty());
  } catch (const std::system_error& error) {
    log_warning(fmt::format("The next stop will not follow the save points: {}", error.what()));
  }
}

void Persistence::keep_watch(bool serving) {
  while (!stop_.wait_for(kSaveWatchInterval)) {
    report_changes();
    try {
      if (serving && is_due(ledger_.known()) && claim(true)) run_claimed_in_background(true);
    } catch (const std::exception& error) {
      log_failed_save(error);
    }
  }
}

void Persistence::collect_changes() {
  const uint64_t writes = gateway_.stats.tally.writes;
  unreported_ += writes >= collected_writes_ ? writes - collected_writes_ : writes + 1;
  collected_writes_ = writes;
}

void Persistence::note_stats_reset() {
  collect_changes();
  collected_writes_ = 0;
}

// What cannot be reported now is tried again at the next call.
void Persistence::report_changes() {
  const std::scoped_lock lock(reporting_);
  collect_changes();
  const uint64_t changes = unreported_;
  if (!std::exchange(stale_, false) && changes == 0) return;
  try {
    ledger_.update([&](SaveRecord& record) {
      record.changes += changes;
      if (record.saver == gateway_.bus.self() && !saving_) record.saver = 0;
    });
    unreported_ -= changes;
  } catch (const std::runtime_error&) {
    stale_ = true;
  }
}

void Persistence::note_import(uint64_t changes) {
  ledger_.update([&](SaveRecord& record) {
    ++record.imports;
    record.changes += changes;
  });
}

void Persistence::note_own_file(const std::string& path, FileStamp stamp) {
  own_file_ = stamp;
  try {
    ledger_.set_own_file(path, stamp);
  } catch (const std::runtime_error& error) {
    log_warning(fmt::format("The next save may keep this file aside: {}", error.what()));
  }
}

bool Persistence::has_saver(const SaveRecord& record) const {
  return record.saver != 0 && record.saver != gateway_.bus.self() &&
         !is_fenced(*gateway_.session->view(), record.saver);
}

bool Persistence::is_due(const SaveRecord& record) const {
  const int64_t now = loop_.unix_ms();
  if (record.failures != 0 && now < record.failed_ms + backoff_ms(record.failures)) return false;
  if (now < failed_here_ms_ + backoff_ms(1) || has_saver(record)) return false;
  const auto seconds = static_cast<uint64_t>(std::max<int64_t>(now - record.saved_ms, 0) / 1000);
  // Changes that the ledger could not take still count, so that the failure to save is reported.
  const uint64_t changes = record.changes + unreported_;
  return std::ranges::any_of(gateway_.settings.persistence.save_points, [&](const auto& point) {
    return seconds >= point.seconds && changes >= point.changes;
  });
}

bool Persistence::claim(bool only_if_due) {
  if (std::exchange(saving_, true)) return false;
  bool claimed = false;
  try {
    require_whole_pool(*gateway_.session);
    gateway_.bus.ask_others(kReportChangesTopic, "");
    report_changes();
    ledger_.update([&](SaveRecord& record) {
      claimed = !has_saver(record) && (!only_if_due || is_due(record));
      if (!claimed) return;
      record.saver = gateway_.bus.self();
      record.began_ms = loop_.unix_ms();
      claimed_changes_ = record.changes;
    });
  } catch (const std::exception&) {
    saving_ = false;
    stale_ = true;
    failed_here_ms_ = loop_.unix_ms();
    throw;
  }
  saving_ = claimed;
  instant_passed_ = false;
  if (claimed) ledger_.spread();
  return claimed;
}

void Persistence::write_own_file(bool at_save_point) {
  const std::string path = snapshot_path(gateway_.settings.persistence);
  if (at_save_point) refuse_foreign_file(ledger_.known(), path);
  DraftFile draft(loop_, path);
  // Gateways run by hand may share the file between hosts, and would keep each other's.
  if (!up_dir_.empty())
    draft.keep_aside_unless(stamp_of_file(path) == own_file_ ? own_file_ : ledger_.own_file(path));
  const auto at_instant = [this] {
    instant_passed_ = true;
    save_moved_on_.notify_all();
  };
  const Progress progress(loop_, stop_, kSaveProgressInterval);
  run_finally([&] { log_info(write_snapshot(gateway_, draft, progress, at_instant)); },
              [&] {
                if (draft.stamp()) note_own_file(path, *draft.stamp());
              });
}

void Persistence::run_claimed(bool at_save_point) {
  enum class Outcome : uint8_t { failed, interrupted, saved } outcome = Outcome::failed;
  const auto write = [&] {
    try {
      write_own_file(at_save_point);
      outcome = Outcome::saved;
    } catch (const Interrupted&) {
      outcome = Outcome::interrupted;
      throw;
    }
  };
  const auto record_outcome = [&](SaveRecord& record) {
    const int64_t now = loop_.unix_ms();
    if (outcome == Outcome::interrupted) return;
    record.took_ms = std::max<int64_t>(now - record.began_ms, 0);
    if (outcome == Outcome::failed) {
      record.failed_ms = now;
      ++record.failures;
      return;
    }
    record.changes -= std::min(record.changes, claimed_changes_);
    record.saved_ms = now;
    record.failures = 0;
    ++record.saves;
  };
  run_finally(write, [&] { release(record_outcome); });
}

void Persistence::release(absl::FunctionRef<void(SaveRecord&)> outcome) {
  try {
    ledger_.update([&](SaveRecord& record) {
      if (record.saver != gateway_.bus.self()) return;
      record.saver = 0;
      outcome(record);
    });
  } catch (const std::runtime_error& error) {
    log_warning(fmt::format("The end of a save could not be recorded: {}", error.what()));
    stale_ = true;
    failed_here_ms_ = loop_.unix_ms();
  }
  saving_ = false;
  save_moved_on_.notify_all();
  ledger_.spread();
}

void Persistence::run_claimed_in_background(bool at_save_point) {
  fibers_.spawn([this, at_save_point] {
    try {
      run_claimed(at_save_point);
    } catch (const std::exception& error) {
      log_failed_save(error);
    }
  });
}

bool Persistence::save() {
  try {
    if (!claim(false)) return false;
    run_claimed(false);
    return true;
  } catch (const std::exception& error) {
    log_failed_save(error);
    throw;
  }
}

bool Persistence::save_in_background() {
  if (!claim(false)) return false;
  run_claimed_in_background(false);
  save_moved_on_.wait([this] { return instant_passed_ || !saving_; });
  return true;
}

void Persistence::save_when_free() {
  while (!save()) {
    if (stop_.wait_for(kSaveWaitPause)) throw Interrupted();
  }
}

// Under `fusee up` another save follows, once no gateway takes writes. This one finds out, while
// the cluster can still go on, whether saving works.
bool Persistence::shut_down(bool saving, bool asked_to_save, bool force) {
  const uint64_t earlier_aborts = shutdown_aborts_;
  bool failed = false;
  ++shutdowns_saving_;
  try {
    if (saving && !asked_to_save)
      refuse_foreign_file(ledger_.known(), snapshot_path(gateway_.settings.persistence));
    if (saving) save_when_free();
  } catch (const std::exception& error) {
    log_warning(fmt::format("SHUTDOWN did not save: {}", error.what()));
    failed = !force;
  }
  --shutdowns_saving_;
  if (failed || shutdown_aborts_ != earlier_aborts) {
    log_warning("SHUTDOWN is called off");
    return false;
  }
  try {
    const std::string_view with_save = force ? stop_note::kTrySave : stop_note::kSave;
    if (!up_dir_.empty()) set_stop_note(up_dir_, saving ? with_save : stop_note::kNoSave, true);
  } catch (const std::system_error& error) {
    log_warning(fmt::format("SHUTDOWN is called off: {}", error.what()));
    return false;
  }
  log_info("Stopping on SHUTDOWN");
  stop_.trigger();
  return true;
}

bool Persistence::abort_shutdown() {
  ++shutdown_aborts_;
  return shutdowns_saving_ != 0;
}

// Only the master knows them all: a gateway may be out of the bus's reach, and a program that uses
// the library is not on the bus.
std::string Persistence::other_writers() const {
  std::string names;
  for (const auto view = gateway_.session->view(); const Member& member : view->members) {
    if (!member.is_gateway() || member.id == gateway_.bus.self()) continue;
    names += fmt::format("{}member {} ({})", names.empty() ? "" : ", ", member.id,
                         printable(member.profile.label));
  }
  return names;
}

// One that has no link gets the time that the master needs to remove it, in case it is dead.
void Persistence::stop_other_gateways() {
  const Micros limit = loop_.now() + kOthersStopLimit;
  const Micros removal_time = 2 * gateway_.session->view()->lease();
  for (Micros end = loop_.now() + removal_time; !other_writers().empty() && loop_.now() < end;) {
    gateway_.bus.tell_others(kStopTopic, "");
    if (gateway_.bus.link_count() != 0) end = std::min(loop_.now(), limit) + removal_time;
    if (stop_.wait_for(kSaveWaitPause)) throw Interrupted();
  }
}

void Persistence::save_alone() {
  constexpr int kMostSaves = 3;
  std::string writers;
  for (int saves = 0; saves < kMostSaves && writers.empty(); ++saves) {
    const uint64_t next_member = gateway_.session->view()->next_member;
    stop_other_gateways();
    const bool was_alone = other_writers().empty();
    save_when_free();
    // A member that has joined meanwhile may have written, and even left again.
    if (was_alone && gateway_.session->view()->next_member == next_member) return;
    if (!was_alone) writers = other_writers();
  }
  if (writers.empty()) writers = "a new member";
  if (!up_dir_.empty()) set_stop_note(up_dir_, stop_note::kSavedTooEarly, true);
  throw std::runtime_error(fmt::format(
      "THE SAVE MAY LACK ACKNOWLEDGED WRITES: it was made while {} still ran", writers));
}

std::vector<std::pair<std::string_view, std::string>> Persistence::info_fields() const {
  const SaveRecord& record = ledger_.known();
  const bool running = saving_ || has_saver(record);
  const bool failed = record.failures != 0 || failed_here_ms_ > record.saved_ms;
  const uint64_t writes = gateway_.stats.tally.writes;
  const uint64_t uncollected = writes - std::min(writes, collected_writes_);
  const int64_t running_ms = record.saver == 0 ? 0 : loop_.unix_ms() - record.began_ms;
  using std::to_string;
  return {
      {"loading", "0"},
      {"async_loading", "0"},
      {"rdb_changes_since_last_save", to_string(record.changes + unreported_ + uncollected)},
      {"rdb_bgsave_in_progress", running ? "1" : "0"},
      {"rdb_last_save_time", to_string(last_save_seconds())},
      {"rdb_last_bgsave_status", failed ? "err" : "ok"},
      {"rdb_last_bgsave_time_sec", to_string(record.took_ms < 0 ? -1 : record.took_ms / 1000)},
      {"rdb_current_bgsave_time_sec", to_string(running ? running_ms / 1000 : -1)},
      {"rdb_saves", to_string(record.saves)},
      {"aof_enabled", "0"},
      {"aof_rewrite_in_progress", "0"},
      {"aof_rewrite_scheduled", "0"},
      {"aof_last_bgrewrite_status", "ok"},
      {"aof_last_write_status", "ok"},
  };
}

}  // namespace fusee
