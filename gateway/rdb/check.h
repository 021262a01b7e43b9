#pragma once

#include <cstdint>

#include "gateway/rdb/file_reader.h"

namespace fusee {

struct RdbSummary {
  uint32_t version = 0;
  uint64_t keys = 0;  // expired ones too
  uint64_t libraries = 0;
  uint64_t bytes = 0;
};

// Reads a whole file and stores nothing; throws RdbError for its first flaw. To stay within its
// memory it compares only a value's first million names, so storing may still find one twice.
RdbSummary check_rdb_file(RdbSource source);

// The same for the value that follows a tag. False for an empty collection.
bool check_rdb_value(RdbInput& input, RdbTag tag);

}  // namespace fusee
