#include "tests/gateway/oracle.h"

#include <cstdlib>
#include <filesystem>
#include <optional>
#include <sstream>
#include <stdexcept>

#include "tests/support/ports.h"

namespace fusee::test {
namespace {

std::optional<std::string> find_on_path(const std::string& name) {
  const char* path = std::getenv("PATH");  // NOLINT(concurrency-mt-unsafe): none sets it
  std::istringstream folders(path != nullptr ? path : "/usr/bin");
  for (std::string folder; std::getline(folders, folder, ':');) {
    const auto candidate = std::filesystem::path(folder) / name;
    if (std::error_code ignored; std::filesystem::exists(candidate, ignored)) return candidate;
  }
  return std::nullopt;
}

// Debian's redis-check-rdb is the server under another name, and comes with no system service.
std::string server_program(const TempDir& dir) {
  if (const auto server = find_on_path("redis-server")) return *server;
  const auto checker = find_on_path("redis-check-rdb");
  if (!checker) throw std::runtime_error("these tests need Redis 7.0: install redis-tools");
  std::filesystem::create_symlink(*checker, dir.file("redis-server"));
  return dir.file("redis-server");
}

std::vector<std::string> oracle_command(const TempDir& dir, uint16_t port,
                                        const std::vector<std::string>& flags) {
  std::vector<std::string> command{
      server_program(dir), "--bind", "127.0.0.1", "--port", std::to_string(port), "--dir",
      dir.path(),          "--save", ""};
  command.insert(command.end(), flags.begin(), flags.end());
  return command;
}

}  // namespace

Oracle::Oracle(const std::vector<std::string>& flags)
    : port_(free_ports()), server_(oracle_command(dir_, port_, flags)) {
  server_.wait_for_output("Ready to accept connections");
}

}  // namespace fusee::test
