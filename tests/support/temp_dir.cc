#include "tests/support/temp_dir.h"

#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "fuseecore/runtime/descriptor.h"

namespace fusee::test {

namespace fs = std::filesystem;

TempDir::TempDir() : path_(fs::temp_directory_path() / "fusee-test-XXXXXX") {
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
