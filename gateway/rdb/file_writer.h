#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "gateway/rdb/output.h"

namespace fusee {

// Writes an RDB file of version 10. Aux fields and libraries should come before the keys.
class RdbFileWriter {
 public:
  struct Mark {
    RdbMark place;
    std::optional<uint32_t> db;
  };

  // Writes the file's head.
  explicit RdbFileWriter(RdbSink sink);

  [[nodiscard]] uint64_t offset() const { return output_.offset(); }

  void write_aux(std::string_view name, std::string_view value);
  void write_library(std::string_view code);
  // Selects the key's database if need be. False if the key is absent. It only reads from `db`.
  bool write_key(Transaction& db, Key key, RdbUsage usage = {});
  // The same for a value that the caller has found.
  void write_key(Transaction& db, Key key, const Value& value, RdbUsage usage = {});
  // Writes the end and the checksum, and flushes. Returns the file's size: after a rewind, the
  // caller must cut the file to it.
  uint64_t finish();

  // A transaction's body starts by rewinding, since it may run several times.
  [[nodiscard]] Mark mark() { return {output_.mark(), db_}; }
  void rewind(const Mark& mark);

 private:
  RdbOutput output_;
  std::optional<uint32_t> db_;
};

}  // namespace fusee
