#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "gateway/types/stream.h"

namespace fusee {

using StreamConsumer = stream_layout::Consumer;

// An entry that was delivered and is not yet acknowledged.
struct PendingEntry {
  StreamId id;
  uint64_t owner = 0;  // a consumer's serial number
  int64_t delivered_ms = 0;
  uint64_t deliveries = 1;
};

// A view of one consumer group. No visitor may change the stream's groups.
class ConsumerGroup {
 public:
  using Reader = absl::FunctionRef<void(const ConsumerGroup&)>;
  using ConsumerReader = absl::FunctionRef<void(std::string_view name, const StreamConsumer&)>;
  using PendingVisitor = absl::FunctionRef<bool(const PendingEntry&)>;  // returns whether to go on

  [[nodiscard]] static std::optional<ConsumerGroup> find(const Stream& stream,
                                                         std::string_view name);
  // The name must be new.
  static ConsumerGroup create(const Stream& stream, std::string_view name, GroupCursor cursor);
  [[nodiscard]] static uint64_t count(const Stream& stream);
  // In the order of their names.
  static void for_each(const Stream& stream, Reader read);

  [[nodiscard]] Stream stream() const { return Stream(*collection_); }
  [[nodiscard]] std::string_view name() const;
  // As it was when this view was made, or last set through it.
  [[nodiscard]] GroupCursor cursor() const {
    return {record_.last_delivered, record_.entries_read};
  }
  void set_cursor(GroupCursor cursor);
  // O(log size), however many consumers and pending entries it has.
  void destroy();

  [[nodiscard]] uint64_t consumer_count() const;
  [[nodiscard]] std::optional<StreamConsumer> find_consumer(std::string_view name) const;
  [[nodiscard]] std::string consumer_name(uint64_t serial) const;
  // In the order of their names.
  void for_each_consumer(ConsumerReader read) const;
  // The name must be new. Returns the serial number.
  uint64_t create_consumer(std::string_view name, int64_t seen_ms);
  void update_consumer(std::string_view name, const StreamConsumer& consumer);
  // Its pending entries go with it. Returns how many there were.
  uint64_t erase_consumer(std::string_view name, uint64_t serial);

  [[nodiscard]] uint64_t pending_count() const;
  [[nodiscard]] uint64_t pending_count(uint64_t owner) const;
  [[nodiscard]] std::optional<PendingEntry> find_pending(StreamId id) const;
  void prefetch_pending(std::span<const StreamId> ids) const;
  // There must be a pending entry.
  [[nodiscard]] StreamInterval pending_span() const;
  void visit_pending(StreamInterval ids, PendingVisitor visit) const;
  void visit_pending(uint64_t owner, StreamInterval ids, PendingVisitor visit) const;
  void visit_owned(uint64_t owner, StreamInterval ids,
                   absl::FunctionRef<bool(StreamId)> visit) const;
  // Adds the entry, or replaces the one with its ID.
  void put_pending(const PendingEntry& entry);
  bool erase_pending(StreamId id);

 private:
  ConsumerGroup(Collection& collection, std::string key, const stream_layout::Group& record)
      : collection_(&collection), key_(std::move(key)), record_(record) {}

  [[nodiscard]] Tree& members() const { return collection_->tree(stream_layout::kMembers); }
  [[nodiscard]] Tree& pending() const { return collection_->tree(stream_layout::kPending); }
  [[nodiscard]] Tree& owned() const { return collection_->tree(stream_layout::kOwned); }
  [[nodiscard]] std::string prefix() const;
  [[nodiscard]] std::string owner_prefix(uint64_t owner) const;
  [[nodiscard]] std::string consumer_key(std::string_view name) const;
  [[nodiscard]] std::string consumer_name_key(uint64_t serial) const;

  Collection* collection_;
  std::string key_;
  stream_layout::Group record_;
};

}  // namespace fusee
