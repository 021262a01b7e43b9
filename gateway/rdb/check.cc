#include "gateway/rdb/check.h"

#include <absl/container/flat_hash_set.h>
#include <xxhash.h>

#include <utility>

namespace fusee {
namespace {

constexpr size_t kMaxComparedNames = 1'000'000;

// Looks for names that come twice in one value.
class RdbNameChecker : public RdbValueVisitor {
 public:
  bool set_member(std::string_view name) override { return is_new(name); }
  bool hash_field(std::string_view name, std::string_view /*value*/) override {
    return is_new(name);
  }
  bool zset_member(std::string_view name, double /*score*/) override { return is_new(name); }
  bool stream_group(std::string_view name, StreamId /*last_delivered*/,
                    std::optional<int64_t> /*entries_read*/) override {
    ++groups_;
    return is_new(name);
  }
  bool stream_consumer(std::string_view name, int64_t /*seen_ms*/) override {
    return is_new(name, groups_);
  }

 private:
  bool is_new(std::string_view name, uint64_t scope = 0) {
    const XXH128_hash_t hash = XXH3_128bits_withSeed(name.data(), name.size(), scope);
    const std::pair digest(hash.low64, hash.high64);
    return seen_.size() < kMaxComparedNames ? seen_.insert(digest).second : !seen_.contains(digest);
  }

  absl::flat_hash_set<std::pair<uint64_t, uint64_t>> seen_;
  uint64_t groups_ = 0;
};

}  // namespace

RdbSummary check_rdb_file(RdbSource source) {
  RdbFileReader reader(std::move(source));
  RdbSummary summary{.version = reader.version()};
  while (const std::optional<RdbRecord> record = reader.next()) {
    RdbNameChecker checker;
    if (record->kind == RdbRecord::Kind::library) ++summary.libraries;
    if (record->kind == RdbRecord::Kind::key && reader.read_value(checker)) ++summary.keys;
  }
  summary.bytes = reader.offset();
  return summary;
}

bool check_rdb_value(RdbInput& input, RdbTag tag) {
  RdbNameChecker checker;
  return read_rdb_value(input, tag, checker);
}

}  // namespace fusee
