#include "gateway/rdb/payload.h"

#include "gateway/rdb/crc64.h"

namespace fusee {

std::optional<std::string_view> body_of_rdb_payload(std::string_view payload) {
  if (payload.size() < sizeof(uint16_t) + sizeof(uint64_t)) return std::nullopt;
  const std::string_view summed = payload.substr(0, payload.size() - sizeof(uint64_t));
  const std::string_view body = summed.substr(0, summed.size() - sizeof(uint16_t));
  if (little_endian_in(summed.substr(body.size())) > kNewestRdbVersion ||
      little_endian_in(payload.substr(summed.size())) != crc64(0, summed)) {
    return std::nullopt;
  }
  return body;
}

}  // namespace fusee
