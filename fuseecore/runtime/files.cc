#include "fuseecore/runtime/files.h"

#include <fcntl.h>
#include <sys/file.h>

#include <array>
#include <cstdio>
#include <filesystem>
#include <mutex>

namespace fusee {
namespace {

void write_new(const std::string& path, std::string_view contents, bool durable) {
  const Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file) throw_system_error("cannot create " + path);
  while (!contents.empty()) {
    const ssize_t count = write(file.get(), contents.data(), contents.size());
    if (count < 0) break;
    contents.remove_prefix(count);
  }
  if (contents.empty() && (!durable || fsync(file.get()) == 0)) return;
  const int error = errno;
  unlink(path.c_str());
  throw_system_error("cannot write " + path, error);
}

}  // namespace

std::optional<std::string> read_file(const std::string& path, size_t max_bytes) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file && errno == ENOENT) return std::nullopt;
  if (!file) throw_system_error("cannot read " + path);
  std::string contents;
  std::array<char, 4096> chunk{};
  while (const ssize_t count = read(file.get(), chunk.data(), chunk.size())) {
    if (count < 0) throw_system_error("cannot read " + path);
    contents.append(chunk.data(), count);
    if (contents.size() > max_bytes) throw_system_error("cannot read " + path, EFBIG);
  }
  return contents;
}

void create_file(const std::string& path, std::string_view contents) {
  write_new(path, contents, true);
}

void replace_file(const std::string& path, std::string_view contents, bool durable) {
  // Threads would share the draft.
  static std::mutex one_at_a_time;
  const std::scoped_lock lock(one_at_a_time);
  const std::string draft = path + ".new";
  unlink(draft.c_str());
  write_new(draft, contents, durable);
  if (std::rename(draft.c_str(), path.c_str()) != 0) throw_system_error("cannot replace " + path);
  if (durable) sync_directory_of(path);
}

void sync_directory_of(const std::string& path) {
  const std::string parent = std::filesystem::absolute(path).parent_path();
  const Descriptor directory(open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory || fsync(directory.get()) != 0) throw_system_error("cannot sync " + parent);
}

Descriptor try_lock_file(const std::string& path) {
  Descriptor file(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600));
  if (file && flock(file.get(), LOCK_EX | LOCK_NB) == 0) return file;
  if (errno != EWOULDBLOCK) throw_system_error("cannot lock " + path);
  return {};
}

}  // namespace fusee
