#include "tests/support/temp_dir.h"

#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "fuseecore/runtime/descriptor.h"

namespace fusee::test {

namespace fs = std::filesystem;

namespace {

// On a disk that a build has just filled with writes, a master's fsync can outlast a test's
// patience.
fs::path parent_directory() {
  constexpr uintmax_t kEnoughBytes = uintmax_t{2} << 30;
  const fs::path in_memory = "/dev/shm";
  std::error_code error;
  const bool has_room = fs::space(in_memory, error).available >= kEnoughBytes && !error;
  return has_room && access(in_memory.c_str(), W_OK) == 0 ? in_memory : fs::temp_directory_path();
}

}  // namespace

TempDir::TempDir() : path_(parent_directory() / "fusee-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw_system_error("cannot create " + path_);
}

TempDir::~TempDir() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string TempDir::write(const std::string& name, const std::string& contents) {
  std::ofstream(file(name), std::ios::binary) << contents;
  fs::permissions(file(name), fs::perms::owner_read | fs::perms::owner_write);
  return file(name);
}

}  // namespace fusee::test
