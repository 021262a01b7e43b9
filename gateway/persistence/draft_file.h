#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/event_loop.h"

namespace fusee {

// A file that is written beside `path` and takes its place only when it is whole and on the disk.
// Every call suspends the fiber while another thread waits for the disk, and throws
// std::system_error.
class DraftFile {
 public:
  DraftFile(EventLoop& loop, std::string path) : loop_(loop), path_(std::move(path)) {}

  // Removes other drafts of the same file, so that their writers, dead or not, cannot commit.
  void open();
  void append(std::string_view bytes);
  void commit();
  // Removes the draft unless it was committed. It does not throw.
  void discard();

 private:
  void off_thread(absl::FunctionRef<void()> work);
  void write_pending();

  EventLoop& loop_;
  std::string path_;
  std::string draft_path_;
  Descriptor file_;
  std::string pending_;
};

}  // namespace fusee
