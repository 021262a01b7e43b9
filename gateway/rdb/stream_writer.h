#pragma once

#include "gateway/rdb/output.h"
#include "gateway/types/stream.h"

namespace fusee {

// As RdbTag::stream_2, with the stream's own nodes. stream_reader.cc describes a node.
void write_rdb_stream(RdbOutput& output, const Stream& stream);

}  // namespace fusee
