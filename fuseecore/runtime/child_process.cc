#include "fuseecore/runtime/child_process.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

namespace fusee {
namespace {

// Runs between fork and exec. libuv's spawn is no use here: it cannot set a parent-death signal.
[[noreturn]] void become(char* const* arguments, pid_t parent, int output, int failure_pipe) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  setpgid(0, 0);
  // A background group may then still log to a terminal that has `tostop` set.
  std::signal(SIGTTOU, SIG_IGN);
  std::signal(SIGINT, SIG_DFL);
  std::signal(SIGTERM, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  pthread_sigmask(SIG_SETMASK, &none, nullptr);
  if (output >= 0) {
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
  }
  execvp(arguments[0], arguments);
  const int error = errno;
  _exit(::write(failure_pipe, &error, sizeof(error)) < 0 ? 126 : 127);
}

int reap(pid_t pid) {
  int status = 0;
  while (waitpid(pid, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

}  // namespace

Descriptor open_process(pid_t pid) {
  return Descriptor(static_cast<int>(syscall(SYS_pidfd_open, pid, 0)));
}

bool signal_process(const Descriptor& process, int signal) {
  return syscall(SYS_pidfd_send_signal, process.get(), signal, nullptr, 0) == 0;
}

ChildProcess::ChildProcess(const std::vector<std::string>& command, int output) {
  const std::string failure = "cannot run " + command.at(0);
  std::vector<std::string> words = command;
  std::vector<char*> arguments(words.size() + 1);
  for (size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw_system_error(failure);
  const Descriptor reading(ends[0]);
  Descriptor writing(ends[1]);

  // Until it has dropped them, the child must not run this process's signal handlers.
  sigset_t all;
  sigset_t earlier;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &earlier);
  const pid_t parent = getpid();
  pid_ = fork();
  if (pid_ == 0) become(arguments.data(), parent, output, writing.get());
  int error = pid_ < 0 ? errno : 0;
  pthread_sigmask(SIG_SETMASK, &earlier, nullptr);
  if (pid_ < 0) throw_system_error(failure, error);

  writing = Descriptor();
  while (::read(reading.get(), &error, sizeof(error)) < 0 && errno == EINTR) {
  }
  if (error == 0) process_ = open_process(pid_);
  if (process_) return;
  if (error == 0) error = errno;
  kill(pid_, SIGKILL);
  reap(pid_);
  throw_system_error(failure, error);
}

ChildProcess::~ChildProcess() {
  if (exit_code_) return;
  signal(SIGKILL);
  reap(pid_);
}

void ChildProcess::signal(int number) {
  signal_process(process_, number);
}

std::optional<int> ChildProcess::wait_for(std::chrono::milliseconds limit) {
  if (exit_code_) return exit_code_;
  pollfd ended{.fd = process_.get(), .events = POLLIN};
  while (poll(&ended, 1, static_cast<int>(limit.count())) < 0 && errno == EINTR) {
  }
  if (ended.revents != 0) exit_code_ = reap(pid_);
  return exit_code_;
}

}  // namespace fusee
