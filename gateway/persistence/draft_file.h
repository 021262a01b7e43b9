#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/event_loop.h"

namespace fusee {

// Tells the versions of a file apart. All zero for no file.
struct FileStamp {
  int64_t bytes = 0;
  int64_t modified_ns = 0;

  bool operator==(const FileStamp&) const = default;
};

[[nodiscard]] FileStamp stamp_of_file(const std::string& path);

// A file that is written beside `path` and takes its place only when it is whole and on the disk.
// Every call suspends the fiber while another thread waits for the disk, and throws
// std::system_error.
class DraftFile {
 public:
  DraftFile(EventLoop& loop, std::string path) : loop_(loop), path_(std::move(path)) {}

  // Has commit() keep the old file under another name, and log that, if it is any but this one.
  void keep_aside_unless(FileStamp replaceable) { replaceable_ = replaceable; }

  // Removes other drafts of the same file, so that their writers, dead or not, cannot commit.
  void open();
  void append(std::string_view bytes);
  void commit();
  // Removes the draft unless it was committed. It does not throw.
  void discard();

  [[nodiscard]] const std::string& path() const { return path_; }
  // Once the file has taken its place, which it may have although commit() threw.
  [[nodiscard]] std::optional<FileStamp> stamp() const { return stamp_; }

 private:
  void off_thread(absl::FunctionRef<void()> work);
  void write_pending();
  void keep_foreign_file();

  EventLoop& loop_;
  std::string path_;
  std::string draft_path_;
  Descriptor file_;
  std::string pending_;
  std::optional<FileStamp> replaceable_;
  std::optional<FileStamp> stamp_;
};

}  // namespace fusee
