#include "gateway/persistence/importer.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/finally.h"
#include "gateway/bus/bus.h"
#include "gateway/messaging/messaging.h"
#include "gateway/persistence/progress.h"
#include "gateway/rdb/check.h"
#include "gateway/rdb/store.h"
#include "gateway/scripting/library_loading.h"
#include "gateway/scripting/library_store.h"

namespace fusee {
namespace {

// A batch ends with the key that passes either.
constexpr size_t kImportBatchKeys = 128;
constexpr uint64_t kImportBatchBytes = uint64_t{256} << 10;

// The keys that come next in the file, which are looked up together.
struct ImportBatch {
  std::vector<RdbRecord> records;
  std::vector<Key> keys;
};

class Importer {
 public:
  Importer(GatewayState& gateway, const StopSignal& stop, IfExisting existing)
      : gateway_(gateway),
        existing_(existing),
        progress_(gateway.scheduler, stop, std::chrono::seconds(1)) {}

  void check(const std::string& path) {
    file_ = Descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    struct stat status {};
    if (!file_ || fstat(file_.get(), &status) != 0) throw_system_error("it cannot be opened");
    if (!S_ISREG(status.st_mode)) throw std::runtime_error("it is not a regular file");
    size_ = status.st_size;
    summary_ = check_rdb_file(source("Checking"));
    if (existing_ == IfExisting::refuse && !cluster_is_empty()) refuse_existing_keys();
  }

  void store() {
    store_libraries();
    RdbFileReader scout(source("Loading"));
    RdbFileReader reader(source("Loading"));
    for (ImportBatch batch; read_batch(scout, batch);) {
      began_ = true;
      // A batch that fails may yet have been committed.
      run_finally([&] { store_batch(reader, batch); }, [&] { announce(batch.keys); });
      if (gateway_.client.stats().evicted_keys != 0) throw OutOfMemory();
    }
  }

  [[nodiscard]] const ImportCounts& counts() const { return counts_; }

  [[nodiscard]] std::string describe_remains() const {
    if (!began_) return "Nothing was stored.";
    return fmt::format("THE LOAD IS INCOMPLETE: {} of the file's {} keys were stored.",
                       counts_.stored, summary_.keys);
  }

 private:
  RdbSource source(std::string_view activity) {
    return [this, activity](uint64_t offset, std::span<char> into) {
      transaction_ != nullptr ? transaction_->check() : gateway_.scheduler.yield();
      progress_.step([&] {
        return fmt::format("{}: {}%", activity, 100 * offset / std::max<uint64_t>(size_, 1));
      });
      const ssize_t count =
          pread(file_.get(), into.data(), into.size(), static_cast<off_t>(offset));
      if (count < 0) throw_system_error("it cannot be read");
      return static_cast<size_t>(count);
    };
  }

  static std::optional<RdbRecord> next_key(RdbFileReader& reader) {
    std::optional<RdbRecord> record = reader.next();
    while (record && record->kind != RdbRecord::Kind::key) record = reader.next();
    return record;
  }

  static bool read_batch(RdbFileReader& scout, ImportBatch& batch) {
    batch = {};
    const uint64_t end = scout.offset() + kImportBatchBytes;
    while (batch.records.size() < kImportBatchKeys && scout.offset() < end) {
      std::optional<RdbRecord> record = next_key(scout);
      if (!record) break;
      batch.records.push_back(std::move(*record));
      RdbValueVisitor ignoring;
      scout.read_value(ignoring);
    }
    for (const RdbRecord& record : batch.records) batch.keys.push_back({record.db, record.name});
    return !batch.keys.empty();
  }

  bool cluster_is_empty() {
    return std::ranges::all_of(gateway_.client.key_counts(),
                               [](const auto& count) { return count.keys == 0; });
  }

  [[noreturn]] static void refuse_existing(const std::string& what) {
    throw std::runtime_error(fmt::format(
        "the cluster already has {}; pass --existing=replace or --existing=keep", what));
  }

  void refuse_existing_keys() {
    RdbFileReader scout(source("Looking for keys that exist"));
    for (ImportBatch batch; read_batch(scout, batch);) {
      gateway_.client.transact_alone(batch.keys, [&](Transaction& db) {
        for (const Key& key : batch.keys) {
          if (!db.peek(key)) continue;
          refuse_existing(
              fmt::format("the key '{}' in database {}", printable(key.name, 100), key.db));
        }
      });
    }
  }

  // All or none, and before any key, since only running their code shows whether they load.
  void store_libraries() {
    std::vector<std::string> sources;
    for (RdbFileReader reader(source("Loading")); sources.size() < summary_.libraries;) {
      std::optional<RdbRecord> record = reader.next();
      if (!record) throw std::runtime_error("it changed while it was read");
      if (record->kind == RdbRecord::Kind::library) sources.push_back(std::move(record->text));
    }
    if (sources.empty()) return;
    std::vector<FunctionLibrary> libraries;
    gateway_.client.transact_alone({}, [&](Transaction& db) {
      libraries.clear();
      for (const std::string& code : sources) {
        FunctionLibrary library = examine_library(gateway_, db, code);
        if (existing_ != IfExisting::replace && find_library(db, library.name)) {
          if (existing_ == IfExisting::keep) continue;
          refuse_existing(fmt::format("the function library '{}'", printable(library.name, 100)));
        }
        libraries.push_back(std::move(library));
      }
      install_libraries(db, libraries, LoadPolicy::replace);
    });
    counts_.libraries = libraries.size();
    began_ = !libraries.empty();
  }

  // With IfExisting::refuse, a key that a client has made since the check is kept.
  void store_batch(RdbFileReader& reader, const ImportBatch& batch) {
    const RdbFileReader::Mark mark = reader.mark();
    ImportCounts counts;
    gateway_.client.transact_alone(batch.keys, [&](Transaction& db) {
      transaction_ = &db;
      counts = counts_;
      reader.rewind(mark);
      for (const Key& key : batch.keys) {
        const std::optional<RdbRecord> record = next_key(reader);
        if (!record) throw std::runtime_error("it changed while it was read");
        if (existing_ != IfExisting::replace && db.peek(key)) {
          ++counts.kept;
        } else {
          ++(store_rdb_key(db, reader, *record, gateway_.settings) ? counts.stored
                                                                   : counts.dropped);
        }
      }
    });
    transaction_ = nullptr;
    counts_ = counts;
  }

  void announce(std::span<const Key> keys) {
    Messaging& messaging = *gateway_.messaging;
    if (!messaging.has_listeners()) return;
    messaging.tracker.announce_changes(keys);
    for (const Key& key : keys) messaging.waiters.announce_change(key);
    gateway_.bus.flush();
    gateway_.bus.await_room();
  }

  GatewayState& gateway_;
  IfExisting existing_;
  Progress progress_;
  Descriptor file_;
  uint64_t size_ = 0;
  RdbSummary summary_;
  Transaction* transaction_ = nullptr;  // the one that is reading the file
  bool began_ = false;
  ImportCounts counts_;
};

}  // namespace

ImportCounts import_file(GatewayState& gateway, const StopSignal& stop, const std::string& path,
                         IfExisting existing) {
  Importer importer(gateway, stop, existing);
  try {
    importer.check(path);
    importer.store();
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format("cannot load {}: {}. {}", printable(path),
                                         printable(error.what()), importer.describe_remains()));
  }
  return importer.counts();
}

}  // namespace fusee
