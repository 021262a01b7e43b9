#pragma once

#include <cstdint>
#include <string_view>

namespace fusee {

// Redis's checksum: the Jones polynomial, reflected, starting at zero. `crc` is that of the bytes
// before these.
[[nodiscard]] uint64_t crc64(uint64_t crc, std::string_view bytes);

}  // namespace fusee
