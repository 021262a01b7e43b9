#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "gateway/rdb/input.h"
#include "gateway/types/stream_id.h"

namespace fusee {

// Is told a value piece by piece, whatever form it had. The views die when a call returns. The
// calls that return a bool say whether the name is new. By itself, this class ignores everything.
class RdbValueVisitor {
 public:
  RdbValueVisitor() = default;
  RdbValueVisitor(const RdbValueVisitor&) = delete;
  RdbValueVisitor& operator=(const RdbValueVisitor&) = delete;
  virtual ~RdbValueVisitor() = default;

  virtual void string_part(std::string_view /*bytes*/) {}
  virtual void list_element(std::string_view /*value*/) {}
  virtual bool set_member(std::string_view /*name*/) { return true; }
  virtual bool hash_field(std::string_view /*name*/, std::string_view /*value*/) { return true; }
  virtual bool zset_member(std::string_view /*name*/, double /*score*/) { return true; }

  // A stream comes in this order: its entries, ascending; its history; then for each group the
  // group, its pending entries, and each consumer followed by the pending entries that it owns.
  virtual void stream_entry(StreamId /*id*/, std::span<const std::string_view> /*fields*/,
                            bool /*starts_node*/) {}
  virtual void stream_history(StreamId /*last_id*/, StreamId /*max_deleted_id*/,
                              uint64_t /*entries_added*/) {}
  // The oldest form does not count the entries read.
  virtual bool stream_group(std::string_view /*name*/, StreamId /*last_delivered*/,
                            std::optional<int64_t> /*entries_read*/) {
    return true;
  }
  virtual void stream_pending(StreamId /*id*/, int64_t /*delivered_ms*/, uint64_t /*deliveries*/) {}
  virtual bool stream_consumer(std::string_view /*name*/, int64_t /*seen_ms*/) { return true; }
  virtual void stream_owned(StreamId /*id*/) {}
};

// Throws RdbError for a tag that is no core type's.
[[nodiscard]] ValueType type_of_rdb_value(RdbTag tag);

// Reads the value that follows its tag and key, holding one element or packed node at a time.
// False for a list, set, hash or sorted set without elements. Throws RdbError.
bool read_rdb_value(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor);

}  // namespace fusee
