#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "fuseecore/runtime/signals.h"
#include "gateway/persistence/save_ledger.h"

namespace fusee {

[[nodiscard]] std::string snapshot_path(const PersistenceSettings& settings);

// Creates or removes one of stop_notes.h. Throws std::system_error.
void set_stop_note(const std::string& up_dir, std::string_view note, bool present);

// Writes stop_note::kSaveSettings. Throws std::runtime_error.
void note_save_settings(const std::string& up_dir, const Settings& settings);

// Saves the cluster to this gateway's file, on request and at save points.
//
// Invariant: a member saves only while the ledger names it, and a change is forgotten only once a
// save that began after it is on the disk.
class Persistence {
 public:
  // `up_dir` is the directory of the `fusee up` that runs this process, or empty.
  Persistence(GatewayState& gateway, EventLoop& loop, StopSignal& stop, std::string up_dir);

  // Call it once the shared settings are in force. Save points are followed only if `serving`.
  void start(bool serving);
  // Abandons a save that is under way.
  void stop();

  // These two are false if a save is under way in the cluster, and throw what makes a save fail.
  [[nodiscard]] bool save();
  // Returns once the instant to be saved has passed.
  [[nodiscard]] bool save_in_background();
  // Waits for any other save first.
  void save_when_free();

  // Stops this gateway, or the whole cluster under `fusee up`. False, with the cause logged, if it
  // does not. With `force`, a failed save is no obstacle.
  // Unless the client `asked_to_save`, a file that the cluster knows nothing of is not replaced.
  [[nodiscard]] bool shut_down(bool saving, bool asked_to_save, bool force);
  // False if no shut_down() is still saving here.
  bool abort_shutdown();
  // Has every other gateway stop, waits a while for them to leave, and saves. If a write
  // may have been acknowledged that the file lacks, it then throws.
  void save_alone();

  void note_import(uint64_t changes);
  // The cluster has loaded or written this version of the file, so a save may replace it.
  void note_own_file(const std::string& path, FileStamp stamp);
  // Call it just before GatewayStats is zeroed.
  void note_stats_reset();

  [[nodiscard]] int64_t last_save_seconds() const { return ledger_.known().saved_ms / 1000; }
  // INFO's persistence section. It does not suspend.
  [[nodiscard]] std::vector<std::pair<std::string_view, std::string>> info_fields() const;

 private:
  void keep_watch(bool serving);
  void note_settings();
  void note_save_points();
  [[nodiscard]] std::string other_writers() const;
  void stop_other_gateways();
  void write_own_file(bool at_save_point);
  void collect_changes();
  void report_changes();
  [[nodiscard]] bool has_saver(const SaveRecord& record) const;
  [[nodiscard]] bool is_due(const SaveRecord& record) const;
  bool claim(bool only_if_due);
  void run_claimed(bool at_save_point);
  void run_claimed_in_background(bool at_save_point);
  void release(absl::FunctionRef<void(SaveRecord&)> outcome);

  GatewayState& gateway_;
  EventLoop& loop_;
  StopSignal& stop_;
  std::string up_dir_;
  SaveLedger ledger_;
  FileStamp own_file_;  // in case the ledger could not take it

  uint64_t collected_writes_ = 0;  // of the gateway's tally
  uint64_t unreported_ = 0;
  FiberMutex reporting_;

  bool saving_ = false;
  bool instant_passed_ = false;
  Condition save_moved_on_;
  uint64_t claimed_changes_ = 0;
  // The ledger may be out of reach just when a save fails.
  int64_t failed_here_ms_ = 0;
  bool stale_ = false;  // the ledger may differ from the copy, or wrongly name this member

  uint64_t shutdowns_saving_ = 0;
  uint64_t shutdown_aborts_ = 0;
  FiberGroup fibers_;
};

}  // namespace fusee
