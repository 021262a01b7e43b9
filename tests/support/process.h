#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "fuseecore/runtime/child_process.h"

namespace fusee::test {

// The path of one of this build's programs, such as "fusee-master".
std::string program(const std::string& name);
bool programs_are_sanitized();

// A child that dies with the test. Its stdout and stderr are collected together.
class Process {
 public:
  explicit Process(const std::vector<std::string>& command);

  [[nodiscard]] pid_t pid() const { return child_.pid(); }
  [[nodiscard]] bool running();
  void signal(int number) { child_.signal(number); }
  // The exit code, or 128 plus the signal. Throws if the process outlasts the limit.
  int wait(std::chrono::milliseconds limit = std::chrono::seconds(60));
  // SIGTERM, then wait().
  int stop();

  // Everything printed so far.
  [[nodiscard]] std::string output() const;
  // Throws, quoting the output, if the process ends or a minute passes without printing `text`.
  void wait_for_output(const std::string& text);

 private:
  Descriptor output_;
  ChildProcess child_;
};

struct Outcome {
  int exit_code = 0;
  std::string output;
};

// Runs a command to its end.
Outcome run(const std::vector<std::string>& command);

}  // namespace fusee::test
