#pragma once

#include <string>

namespace fusee::test {

// A new private directory, removed with its contents.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string file(const std::string& name) const { return path_ + "/" + name; }
  // Creates a file that only this user can read, and returns its path.
  std::string write(const std::string& name, const std::string& contents);

 private:
  std::string path_;
};

}  // namespace fusee::test
