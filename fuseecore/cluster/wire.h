#pragma once

#include <bit>
#include <type_traits>

#include "fuseecore/runtime/socket.h"

// Fixed-size records, sent as they lie in memory.
namespace fusee {

static_assert(std::endian::native == std::endian::little);

template <typename T>
concept WireRecord = std::has_unique_object_representations_v<T>;

template <WireRecord Record>
std::string_view record_bytes(const Record& record) {
  return {reinterpret_cast<const char*>(&record), sizeof(record)};
}

template <WireRecord Record>
[[nodiscard]] bool send_record(Socket& socket, const Record& record) {
  return socket.write_all(record_bytes(record));
}

template <WireRecord Record>
[[nodiscard]] bool receive_record(Socket& socket, Record& record) {
  return socket.read_all({reinterpret_cast<char*>(&record), sizeof(record)});
}

}  // namespace fusee
