#include "gateway/persistence/draft_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <uv.h>

#include <cstdio>
#include <exception>
#include <filesystem>

#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/sync.h"

namespace fusee {
namespace {

namespace fs = std::filesystem;

constexpr size_t kDraftPieceBytes = size_t{256} << 10;
constexpr std::string_view kDraftMark = ".fusee-draft-";

struct DiskWork {
  absl::FunctionRef<void()> run;
  Condition ended;
  bool done = false;
  std::exception_ptr failure;
};

void remove_drafts_of(const fs::path& path) {
  const std::string prefix = path.filename().string().append(kDraftMark);
  std::error_code error;
  for (fs::directory_iterator entry(path.parent_path(), error), end; entry != end;
       entry.increment(error)) {
    if (entry->path().filename().string().starts_with(prefix)) unlink(entry->path().c_str());
  }
}

}  // namespace

FileStamp stamp_of_file(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) return {};
  return {status.st_size, status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec};
}

void DraftFile::off_thread(absl::FunctionRef<void()> work) {
  DiskWork state{work, Condition(loop_)};
  uv_work_t request{};
  request.data = &state;
  uv_queue_work(
      loop_.uv(), &request,
      [](uv_work_t* started) {
        auto& own = *static_cast<DiskWork*>(started->data);
        try {
          own.run();
        } catch (const std::exception&) {
          own.failure = std::current_exception();
        }
      },
      [](uv_work_t* finished, int /*status*/) {
        auto& own = *static_cast<DiskWork*>(finished->data);
        own.done = true;
        own.ended.notify_all();
      });
  state.ended.wait([&] { return state.done; });
  if (state.failure) std::rethrow_exception(state.failure);
}

void DraftFile::open() {
  const uint64_t unique = loop_.random();
  off_thread([&] {
    // A symbolic link stays, and its target is replaced.
    path_ = fs::weakly_canonical(fs::absolute(path_));
    if (fs::exists(path_) && !fs::is_regular_file(path_)) {
      throw_system_error("cannot replace " + path_ + ", which is not a regular file", EINVAL);
    }
    remove_drafts_of(path_);
    draft_path_ = fmt::format("{}{}{:016x}", path_, kDraftMark, unique);
    file_ = Descriptor(::open(draft_path_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (!file_) throw_system_error("cannot create a file beside " + path_);
  });
}

void DraftFile::append(std::string_view bytes) {
  pending_.append(bytes);
  if (pending_.size() >= kDraftPieceBytes) off_thread([this] { write_pending(); });
}

void DraftFile::write_pending() {
  for (std::string_view rest = pending_; !rest.empty();) {
    const ssize_t count = write(file_.get(), rest.data(), rest.size());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) throw_system_error("cannot write " + path_);
    rest.remove_prefix(count);
  }
  pending_.clear();
}

void DraftFile::keep_foreign_file() {
  const std::string kept = fmt::format("{}.kept-{}", path_, loop_.unix_ms());
  bool is_foreign = false;
  off_thread([&] {
    const FileStamp found = stamp_of_file(path_);
    is_foreign = found.bytes != 0 && found != replaceable_;
    // With a link there is a file at every moment, but not every file system has links.
    if (!is_foreign || link(path_.c_str(), kept.c_str()) == 0) return;
    if (errno == EEXIST || std::rename(path_.c_str(), kept.c_str()) != 0)
      throw_system_error("cannot keep " + path_ + " aside");
  });
  if (!is_foreign) return;
  log_warning(fmt::format("This cluster neither started from nor saved {}; it is kept as {}",
                          printable(path_), printable(kept)));
}

void DraftFile::commit() {
  off_thread([this] {
    write_pending();
    if (fsync(file_.get()) != 0) throw_system_error("cannot write " + path_);
  });
  if (replaceable_) keep_foreign_file();
  off_thread([this] {
    const FileStamp stamp = stamp_of_file(draft_path_);
    if (std::rename(draft_path_.c_str(), path_.c_str()) != 0) {
      throw_system_error("cannot replace " + path_);
    }
    stamp_ = stamp;
    file_ = Descriptor();
    sync_directory_of(path_);
  });
}

void DraftFile::discard() {
  if (!file_) return;
  off_thread([this] {
    unlink(draft_path_.c_str());
    file_ = Descriptor();
  });
}

}  // namespace fusee
