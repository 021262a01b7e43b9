#include "gateway/persistence/snapshot_writer.h"

#include <fmt/core.h>

#include "fuseecore/cluster/size_text.h"
#include "fuseecore/cluster/view.h"
#include "fuseecore/runtime/finally.h"
#include "gateway/rdb/file_writer.h"
#include "gateway/scripting/scripting.h"

namespace fusee {
namespace {

constexpr uint64_t kKeysPerProgressStep = 128;

RdbUsage usage_to_save(Transaction& db, Key key, CachePolicy::Evict policy) {
  if (policy == CachePolicy::Evict::least_frequent) return {.frequency = db.usage(key).frequency};
  if (policy == CachePolicy::Evict::least_recent) return {db.usage(key).idle_seconds};
  return {};
}

}  // namespace

void require_whole_pool(const Session& session) {
  for (const auto view = session.view(); const auto& replicas : view->map.regions) {
    if (replicas.empty()) throw DataLost();
  }
}

std::string write_snapshot(GatewayState& gateway, DraftFile& draft, Progress progress,
                           const std::function<void()>& at_instant) {
  const std::string path = draft.path();
  uint64_t keys = 0;
  uint64_t bytes = 0;
  const auto describe = [&] { return fmt::format("{} keys, {}", keys, format_size(bytes)); };
  const auto step = [&] { progress.step([&] { return "Writing: " + describe() + " so far"; }); };
  // A frozen read never runs again, so the writer never rewinds.
  RdbFileWriter writer([&](uint64_t /*offset*/, std::string_view more) {
    draft.append(more);
    bytes += more.size();
    step();
  });

  std::vector<std::string> libraries;
  const auto at_start = [&](Transaction& db) {
    libraries = library_sources(db);
    if (at_instant) at_instant();
  };
  // Not in `at_start`, where the whole cluster would wait for the disk.
  const auto write_libraries = [&] {
    for (const std::string& source : std::exchange(libraries, {})) writer.write_library(source);
  };
  const auto visit = [&](Transaction& db, Key key) {
    if (key.db == kInternalDb) return;
    if (!libraries.empty()) write_libraries();
    writer.write_key(db, key, usage_to_save(db, key, gateway.settings.cache.evict));
    if (++keys % kKeysPerProgressStep == 0) step();
  };
  const auto write = [&] {
    require_whole_pool(*gateway.session);
    draft.open();
    writer.write_aux("fusee-ver", FUSEE_VERSION);
    writer.write_aux("ctime", std::to_string(gateway.scheduler.unix_ms() / 1000));
    gateway.client.read_frozen(at_start, visit);
    write_libraries();
    writer.finish();
    require_whole_pool(*gateway.session);
    draft.commit();
  };
  run_finally(write, [&] { draft.discard(); });
  return fmt::format("Saved {} to {}", describe(), printable(path));
}

}  // namespace fusee
