#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>
#include <memory>
#include <set>
#include <string>

#include "gateway/resp/reply.h"
#include "gateway/state/messaging_state.h"
#include "gateway/state/multi_state.h"

namespace fusee {

class AclUser;
struct Command;

// Monotonic time, good to a few milliseconds and much cheaper than the precise clock.
inline std::chrono::milliseconds coarse_now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  return std::chrono::milliseconds(time.tv_sec * 1000 + time.tv_nsec / 1'000'000);
}

inline int64_t unix_micros() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
}

// A client's id is its gateway's member id, then a count of this many bits.
inline constexpr int kClientCountBits = 40;

constexpr uint64_t gateway_of_client(uint64_t client) {
  return client >> kClientCountBits;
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
    bool unix_socket = false;
    bool from_this_host = false;
  };

  Peer() = default;
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  virtual ~Peer() = default;

  [[nodiscard]] virtual Transport transport() const = 0;
  // Asks the kernel, so it knows of a close that the connection has not yet read.
  [[nodiscard]] virtual bool has_hung_up() const = 0;

  // Any fiber may call these. They do not suspend, and the peer outlasts the call.
  //
  // Queues an array, given without its first byte, to follow the reply that is being written.
  virtual void push(std::string_view unmarked) = 0;
  // The same for any bytes.
  virtual void push_raw(std::string_view bytes) = 0;
  // Gives the connection a turn.
  virtual void wake() = 0;
  // Ends it once the command in progress has ended, without sending anything more.
  virtual void abort() = 0;
  void hang_up() {
    closing = true;
    wake();
  }

  [[nodiscard]] bool is_subscribed() const { return subscriptions.count != 0; }

  uint64_t id = 0;
  uint32_t db = 0;
  Protocol protocol = Protocol::resp2;
  bool closing = false;  // runs no more commands, and closes once its replies are sent
  bool blocked = false;
  bool monitors = false;
  bool no_evict = false;
  bool replies_off = false;
  uint8_t replies_to_skip = 0;
  const Command* last_command = nullptr;
  std::chrono::milliseconds connected_at = coarse_now();
  std::chrono::milliseconds active_at = connected_at;
  // AccessControl keeps these four.
  bool authenticated = false;
  bool unrestricted = false;  // no command of its needs a check
  std::string user_name = "default";
  std::shared_ptr<const AclUser> user;
  std::string name;
  std::string library_name;
  std::string library_version;
  MultiState multi;
  Subscriptions subscriptions;
  TrackingState tracking;
  std::set<uint64_t> redirected_from;  // the gateways whose clients have named it in REDIRECT
  std::string pushes;                  // not yet among the replies
};

}  // namespace fusee
