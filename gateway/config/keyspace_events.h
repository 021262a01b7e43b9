#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace fusee {

// The classes of notify-keyspace-events.
namespace event_class {
inline constexpr uint32_t kGeneric = 1U << 0, kString = 1U << 1, kList = 1U << 2, kSet = 1U << 3,
                          kHash = 1U << 4, kZset = 1U << 5, kExpired = 1U << 6, kEvicted = 1U << 7,
                          kStream = 1U << 8, kKeyMiss = 1U << 9, kNew = 1U << 10,
                          kModule = 1U << 11;
// A change that Redis announces to no subscriber. It still invalidates caches and wakes waiters.
inline constexpr uint32_t kSilent = 0;
// No change, but a read by a client that caches what it reads.
inline constexpr uint32_t kTrackedRead = 1U << 31;
}  // namespace event_class

struct KeyspaceEvents {
  uint32_t classes = 0;
  bool by_key = false;
  bool by_event = false;

  // Throws std::invalid_argument.
  static KeyspaceEvents parse(std::string_view letters);
  [[nodiscard]] std::string to_string() const;
};

}  // namespace fusee
