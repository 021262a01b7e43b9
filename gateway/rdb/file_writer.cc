#include "gateway/rdb/file_writer.h"

#include <fmt/core.h>

#include "gateway/rdb/value_writer.h"

namespace fusee {

RdbFileWriter::RdbFileWriter(RdbSink sink) : output_(std::move(sink)) {
  output_.raw(fmt::format("{}{:04}", kRdbMagic, kWrittenRdbVersion));
}

void RdbFileWriter::write_aux(std::string_view name, std::string_view value) {
  output_.tag(RdbTag::aux);
  output_.string(name);
  output_.string(value);
}

void RdbFileWriter::write_library(std::string_view code) {
  output_.tag(RdbTag::library);
  output_.string(code);
}

bool RdbFileWriter::write_key(Transaction& db, Key key, RdbUsage usage) {
  const std::optional<Value> value = db.peek(key);
  if (value) write_key(db, key, *value, usage);
  return value.has_value();
}

void RdbFileWriter::write_key(Transaction& db, Key key, const Value& value, RdbUsage usage) {
  if (db_ != key.db) {
    output_.tag(RdbTag::database);
    output_.length(key.db);
    db_ = key.db;
  }
  if (value.deadline_ms != kNoDeadline) {
    output_.tag(RdbTag::deadline_ms);
    output_.little_endian(static_cast<uint64_t>(value.deadline_ms), sizeof value.deadline_ms);
  }
  if (usage.idle_seconds) {
    output_.tag(RdbTag::idle_seconds);
    output_.length(*usage.idle_seconds);
  }
  if (usage.frequency) {
    output_.tag(RdbTag::frequency);
    output_.byte(*usage.frequency);
  }
  output_.tag(rdb_tag_of(value));
  output_.string(key.name);
  write_rdb_value(output_, db, value);
}

uint64_t RdbFileWriter::finish() {
  output_.tag(RdbTag::end);
  output_.checksum();
  return offset();
}

void RdbFileWriter::rewind(const Mark& mark) {
  output_.rewind(mark.place);
  db_ = mark.db;
}

}  // namespace fusee
