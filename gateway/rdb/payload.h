#pragma once

#include <optional>
#include <string_view>

#include "gateway/rdb/output.h"

// What DUMP and FUNCTION DUMP give:  body | u16 RDB version | u64 checksum
namespace fusee {

// Ends the body that `output` holds, and flushes.
inline void seal_rdb_payload(RdbOutput& output) {
  output.little_endian(kWrittenRdbVersion, sizeof(uint16_t));
  output.checksum();
}

// Nothing if the version is too new or the checksum is wrong.
[[nodiscard]] std::optional<std::string_view> body_of_rdb_payload(std::string_view payload);

}  // namespace fusee
