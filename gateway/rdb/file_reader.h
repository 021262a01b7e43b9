#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "gateway/rdb/value_reader.h"

namespace fusee {

struct RdbRecord {
  enum class Kind : uint8_t { key, library, aux };

  Kind kind = Kind::key;
  std::string name;  // of a key or an aux field
  std::string text;  // a function library's code, or an aux field's value

  // For a key.
  uint32_t db = 0;
  ValueType type = ValueType::string;
  std::optional<int64_t> deadline_ms;  // perhaps in the past
  RdbUsage usage;
};

// Reads an RDB file record by record. Its RdbErrors say where in the file they arose. The checksum
// comes last, so use check_rdb_file() before storing anything.
class RdbFileReader {
 public:
  struct Mark {
    RdbMark place;
    uint32_t db = 0;
    std::optional<RdbTag> unread_value;
    bool ended = false;
  };

  // Reads the file's head.
  explicit RdbFileReader(RdbSource source);

  [[nodiscard]] uint32_t version() const { return version_; }
  [[nodiscard]] uint64_t offset() const { return input_.offset(); }

  // Nothing once the end and its checksum have been read. It passes over a value left unread.
  [[nodiscard]] std::optional<RdbRecord> next();
  // The value of the key that next() gave. False for an empty collection, which Redis drops.
  bool read_value(RdbValueVisitor& visitor);

  // A transaction's body starts by rewinding, since it may run several times.
  [[nodiscard]] Mark mark() { return {input_.mark(), db_, unread_value_, ended_}; }
  void rewind(const Mark& mark);

 private:
  void read_head();
  std::optional<RdbRecord> read_record();
  bool read_preamble(RdbTag tag, RdbRecord& record);
  void read_end();
  [[noreturn]] void throw_with_offset(const RdbError& error) const;

  RdbInput input_;
  uint32_t version_ = 0;
  uint32_t db_ = 0;
  std::optional<RdbTag> unread_value_;
  bool ended_ = false;
};

}  // namespace fusee
