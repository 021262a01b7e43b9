#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>

#include "gateway/persistence/importer.h"

namespace fusee {

// What a gateway's process does for the `fusee` command, in place of serving clients.
struct FileJob {
  enum class Kind : uint8_t {
    import_file,
    export_file,
    first_load,  // of the settings' file, into a new cluster
    last_save,   // to that file, once all other gateways have stopped
  };

  Kind kind = Kind::import_file;
  std::string path;
  IfExisting existing = IfExisting::refuse;
  bool once = false;  // a last save that the disk refuses is not tried again
};

// Comes before joining the cluster. False if there is nothing to do.
[[nodiscard]] bool prepare_file_job(const FileJob& job, const Settings& settings,
                                    const std::string& up_dir);

// Calls `save` until it succeeds, for as long as its failures are such as may pass. Throws
// Interrupted on `stop`.
void insist_on_saving(absl::FunctionRef<void()> save, StopSignal& stop, Micros pause);

// Throws with a message for the operator.
void run_file_job(const FileJob& job, GatewayState& gateway, EventLoop& loop, StopSignal& stop);

}  // namespace fusee
