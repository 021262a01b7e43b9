#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "fuseecore/runtime/descriptor.h"

namespace fusee {

// A descriptor that names one process for good and becomes readable when that process ends.
Descriptor open_process(pid_t pid);
bool signal_process(const Descriptor& process, int signal);

// A program that cannot outlive this object, nor the thread that started it. It has its own process
// group, so a terminal's Ctrl-C reaches only the parent, which chooses the order of stopping.
class ChildProcess {
 public:
  // Searches PATH for a name without a slash. If `output` is a descriptor, stdout and stderr go
  // there. Throws std::system_error if the program cannot be run.
  explicit ChildProcess(const std::vector<std::string>& command, int output = -1);
  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;
  ~ChildProcess();

  [[nodiscard]] pid_t pid() const { return pid_; }
  // Readable once the process has ended.
  [[nodiscard]] int descriptor() const { return process_.get(); }
  void signal(int number);
  // Blocks the thread. The exit code, or 128 plus the signal; nothing if it still runs.
  std::optional<int> wait_for(std::chrono::milliseconds limit);

 private:
  pid_t pid_ = -1;
  Descriptor process_;
  std::optional<int> exit_code_;
};

}  // namespace fusee
