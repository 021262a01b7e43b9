#include "gateway/persistence/file_job.h"

#include <fmt/core.h>

#include <filesystem>
#include <iostream>

#include "gateway/persistence/persistence.h"
#include "gateway/persistence/snapshot_writer.h"
#include "gateway/persistence/stop_notes.h"

namespace fusee {
namespace {

constexpr Micros kLastSaveRetryPause = std::chrono::seconds(2);

std::string describe_import(const ImportCounts& counts, const std::string& path) {
  return fmt::format(
      "Loaded {} keys and {} function libraries from {} (existing keys kept: {}, expired or "
      "empty: {})",
      counts.stored, counts.libraries, printable(path), counts.kept, counts.dropped);
}

}  // namespace

void insist_on_saving(absl::FunctionRef<void()> save, StopSignal& stop, Micros pause) {
  while (true) {
    try {
      return save();
    } catch (const DataLost&) {
      throw;
    } catch (const Unavailable&) {
      log_warning("The data is still in memory. Trying again; signal again to stop without it");
    } catch (const std::system_error&) {
      log_warning(
          "The data is still in memory. Mend the cause, or signal again to stop without it");
    }
    if (stop.wait_for(pause)) throw Interrupted();
  }
}

bool prepare_file_job(const FileJob& job, const Settings& settings, const std::string& up_dir) {
  if (job.kind != FileJob::Kind::first_load) return true;
  const PersistenceSettings& own = settings.persistence;
  if (!std::filesystem::is_directory(own.directory)) {
    throw std::runtime_error(fmt::format("dir: {} is not a directory", printable(own.directory)));
  }
  if (!up_dir.empty()) {
    set_stop_note(up_dir, stop_note::kSavePoints, !own.save_points.empty());
    note_save_settings(up_dir, settings);
  }
  // A link to nothing is an error, not an empty cluster.
  return std::filesystem::exists(std::filesystem::symlink_status(snapshot_path(own)));
}

void run_file_job(const FileJob& job, GatewayState& gateway, EventLoop& loop, StopSignal& stop) {
  Persistence& persistence = *gateway.persistence;
  switch (job.kind) {
    case FileJob::Kind::import_file: {
      const ImportCounts counts = import_file(gateway, stop, job.path, job.existing);
      persistence.note_import(counts.stored + counts.libraries);
      std::cout << describe_import(counts, job.path) << '\n';
      return;
    }
    case FileJob::Kind::export_file: {
      const Progress progress(loop, stop, std::chrono::seconds(1));
      DraftFile draft(loop, job.path);
      std::cout << write_snapshot(gateway, draft, progress) << '\n';
      return;
    }
    case FileJob::Kind::first_load: {
      const std::string path = snapshot_path(gateway.settings.persistence);
      const FileStamp stamp = stamp_of_file(path);
      log_info(describe_import(import_file(gateway, stop, path, IfExisting::replace), path));
      persistence.note_own_file(path, stamp);
      return persistence.note_import(0);
    }
    case FileJob::Kind::last_save: {
      const auto save = [&] { persistence.save_alone(); };
      return job.once ? save() : insist_on_saving(save, stop, kLastSaveRetryPause);
    }
  }
}

}  // namespace fusee
