#pragma once

#include "gateway/rdb/value_reader.h"

namespace fusee {

// The part of read_rdb_value() for the three forms of a stream.
void read_rdb_stream(RdbInput& input, RdbTag tag, RdbValueVisitor& visitor);

}  // namespace fusee
