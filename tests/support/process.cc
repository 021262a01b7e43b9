#include "tests/support/process.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <array>
#include <csignal>
#include <stdexcept>

#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

// A file rather than a pipe, so that the child never blocks on a test that does not read.
Descriptor open_output() {
  Descriptor file(memfd_create("output", MFD_CLOEXEC));
  if (!file || fcntl(file.get(), F_SETFL, O_APPEND) != 0) throw_system_error("memfd_create");
  return file;
}

}  // namespace

std::string program(const std::string& name) {
  return FUSEE_BIN_DIR "/" + name;
}

bool programs_are_sanitized() {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
  return true;
#else
  return false;
#endif
}

Process::Process(const std::vector<std::string>& command)
    : output_(open_output()), child_(command, output_.get()) {}

bool Process::running() {
  return !child_.wait_for({});
}

int Process::wait(std::chrono::milliseconds limit) {
  if (const auto exit_code = child_.wait_for(limit)) return *exit_code;
  throw std::runtime_error("the process did not end; it printed:\n" + output());
}

int Process::stop() {
  signal(SIGTERM);
  return wait();
}

std::string Process::output() const {
  std::string text;
  std::array<char, 4096> chunk{};
  while (true) {
    const ssize_t count = pread(output_.get(), chunk.data(), chunk.size(), std::ssize(text));
    if (count <= 0) return text;
    text.append(chunk.data(), count);
  }
}

void Process::wait_for_output(const std::string& text) {
  const auto printed = [&] { return output().find(text) != std::string::npos; };
  if (wait_until([&] { return printed() || !running(); }, std::chrono::minutes(1)) && printed()) {
    return;
  }
  throw std::runtime_error("the process did not print '" + text + "' but:\n" + output());
}

Outcome run(const std::vector<std::string>& command) {
  Process process(command);
  const int exit_code = process.wait(std::chrono::minutes(4));
  return {exit_code, process.output()};
}

}  // namespace fusee::test
