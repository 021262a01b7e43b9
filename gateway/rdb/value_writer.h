#pragma once

#include "gateway/rdb/output.h"

namespace fusee {

// The form in which write_rdb_value() writes the value.
[[nodiscard]] RdbTag rdb_tag_of(const Value& value);

// Only reads from `db`, and holds one element, stream node or megabyte of a string at a time.
void write_rdb_value(RdbOutput& output, Transaction& db, const Value& value);

}  // namespace fusee
