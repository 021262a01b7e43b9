#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>
#include <string>

#include "gateway/resp/reply.h"
#include "gateway/state/multi_state.h"

namespace fusee {

struct Command;

// Monotonic time, good to a few milliseconds and much cheaper than the precise clock.
inline std::chrono::milliseconds coarse_now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  return std::chrono::milliseconds(time.tv_sec * 1000 + time.tv_nsec / 1'000'000);
}

// A Redis client, as commands see it.
class Peer {
 public:
  struct Transport {
    std::string address;
    std::string local_address;
    int descriptor = -1;
    size_t input_bytes = 0;
    size_t input_room = 0;
    size_t output_bytes = 0;
    size_t buffer_bytes = 0;
  };

  Peer() = default;
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  virtual ~Peer() = default;

  [[nodiscard]] virtual Transport transport() const = 0;

  uint64_t id = 0;
  uint32_t db = 0;
  Protocol protocol = Protocol::resp2;
  bool closing = false;  // runs no more commands, and closes once its replies are sent
  const Command* last_command = nullptr;
  std::chrono::milliseconds connected_at = coarse_now();
  std::chrono::milliseconds active_at = connected_at;
  std::string name;
  std::string library_name;
  std::string library_version;
  MultiState multi;
};

}  // namespace fusee
