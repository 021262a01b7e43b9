#include "gateway/rdb/store.h"

#include "gateway/types/list.h"
#include "gateway/types/set.h"
#include "gateway/types/sorted_set.h"
#include "gateway/types/stream_groups.h"

namespace fusee {
namespace {

class RdbStringBuilder : public RdbValueVisitor {
 public:
  RdbStringBuilder(Transaction& db, Key key, int64_t deadline_ms)
      : db_(db), key_(key), deadline_ms_(deadline_ms) {}

  void string_part(std::string_view bytes) override {
    size_ == 0 ? db_.put(key_, bytes, deadline_ms_) : db_.write_at(key_, size_, bytes);
    size_ += bytes.size();
  }

 private:
  Transaction& db_;
  Key key_;
  int64_t deadline_ms_;
  uint64_t size_ = 0;
};

class RdbCollectionBuilder : public RdbValueVisitor {
 public:
  RdbCollectionBuilder(Collection& collection, const Settings& settings)
      : collection_(collection), settings_(settings) {}

  void list_element(std::string_view value) override {
    List list(&collection_, settings_.list_packed_size);
    list.insert(list.size(), value);
  }
  bool set_member(std::string_view name) override {
    return Set(&collection_).add(name, settings_.set_packed_integers);
  }
  bool hash_field(std::string_view name, std::string_view value) override {
    return MemberMap(&collection_)
        .put(name, value, {settings_.hash_packed_entries, settings_.hash_packed_bytes});
  }
  bool zset_member(std::string_view name, double score) override {
    return SortedSet(&collection_)
        .put({name, score}, {settings_.zset_packed_entries, settings_.zset_packed_bytes});
  }

 private:
  Collection& collection_;
  const Settings& settings_;
};

class RdbStreamBuilder : public RdbValueVisitor {
 public:
  explicit RdbStreamBuilder(Collection& collection) : stream_(collection) {}

  // The stream keeps the nodes that it had, whatever the settings say.
  void stream_entry(StreamId id, std::span<const std::string_view> fields,
                    bool starts_node) override {
    stream_.append(id, fields, {.entries = starts_node ? 1U : 0U});
  }
  void stream_history(StreamId last_id, StreamId max_deleted_id, uint64_t entries_added) override {
    stream_.set_history({last_id, max_deleted_id, entries_added});
  }
  bool stream_group(std::string_view name, StreamId last_delivered,
                    std::optional<int64_t> entries_read) override {
    if (ConsumerGroup::find(stream_, name)) return false;
    const int64_t read =
        entries_read ? *entries_read : StreamOdometer(stream_).reading_at(last_delivered);
    group_ = ConsumerGroup::create(stream_, name, {last_delivered, read});
    return true;
  }
  void stream_pending(StreamId id, int64_t delivered_ms, uint64_t deliveries) override {
    group().put_pending({id, kNoOwnerYet, delivered_ms, deliveries});
  }
  bool stream_consumer(std::string_view name, int64_t seen_ms) override {
    if (group().find_consumer(name)) return false;
    consumer_ = group().create_consumer(name, seen_ms);
    return true;
  }
  void stream_owned(StreamId id) override {
    std::optional<PendingEntry> entry = group().find_pending(id);
    if (!entry || entry->owner != kNoOwnerYet) {
      refuse_corrupt_rdb("a group's pending entries differ from its consumers'");
    }
    entry->owner = consumer_;
    group().put_pending(*entry);
  }

 private:
  static constexpr uint64_t kNoOwnerYet = 0;

  ConsumerGroup& group() {
    if (!group_) throw std::logic_error("a part of a group came before the group");
    return *group_;
  }

  Stream stream_;
  std::optional<ConsumerGroup> group_;
  uint64_t consumer_ = kNoOwnerYet;
};

bool store_as_read(Transaction& db, Key key, int64_t deadline_ms, ValueType type,
                   const Settings& settings, absl::FunctionRef<bool(RdbValueVisitor&)> read) {
  if (type == ValueType::string) {
    RdbStringBuilder builder(db, key, deadline_ms);
    return read(builder);
  }
  Collection& collection = db.create(type);
  RdbStreamBuilder stream_builder(collection);
  RdbCollectionBuilder other_builder(collection, settings);
  if (!(type == ValueType::stream ? read(stream_builder) : read(other_builder))) return false;
  db.put(key, collection, deadline_ms);
  return true;
}

}  // namespace

bool store_rdb_key(Transaction& db, RdbFileReader& reader, const RdbRecord& record,
                   const Settings& settings) {
  if (record.deadline_ms && *record.deadline_ms < db.now_ms()) return false;
  const Key key{record.db, record.name};
  const bool stored =
      store_as_read(db, key, record.deadline_ms.value_or(kNoDeadline), record.type, settings,
                    [&](RdbValueVisitor& builder) { return reader.read_value(builder); });
  if (stored) store_rdb_usage(db, key, record.usage, settings);
  return stored;
}

bool store_rdb_value(Transaction& db, Key key, int64_t deadline_ms, RdbInput& input, RdbTag tag,
                     const Settings& settings) {
  return store_as_read(
      db, key, deadline_ms, type_of_rdb_value(tag), settings,
      [&](RdbValueVisitor& builder) { return read_rdb_value(input, tag, builder); });
}

void store_rdb_usage(Transaction& db, Key key, const RdbUsage& usage, const Settings& settings) {
  if (settings.cache.evict == CachePolicy::Evict::least_frequent) {
    if (usage.frequency) db.set_usage(key, {.frequency = *usage.frequency});
  } else if (usage.idle_seconds) {
    db.set_usage(key, {static_cast<uint32_t>(std::min<uint64_t>(*usage.idle_seconds, UINT32_MAX))});
  }
}

}  // namespace fusee
