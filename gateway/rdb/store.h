#pragma once

#include <cstdint>

#include "gateway/config/settings.h"
#include "gateway/rdb/file_reader.h"

// Storing what was read. Both calls replace what the key holds. They throw RdbError, perhaps after
// writing part of a string; a collection is put under its key only when it is whole.
namespace fusee {

// Reads and stores the value of the key that `reader` just gave as `record`. False, with nothing
// stored, if its deadline has passed or it is an empty collection.
bool store_rdb_key(Transaction& db, RdbFileReader& reader, const RdbRecord& record,
                   const Settings& settings);

// The same for the value that follows a tag.
bool store_rdb_value(Transaction& db, Key key, int64_t deadline_ms, RdbInput& input, RdbTag tag,
                     const Settings& settings);

// For a key that was just stored. Only what the eviction policy goes by is kept.
void store_rdb_usage(Transaction& db, Key key, const RdbUsage& usage, const Settings& settings);

}  // namespace fusee
