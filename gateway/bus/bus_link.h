#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string_view>

#include "fuseecore/runtime/socket.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/resp/byte_queue.h"

namespace fusee {

struct BusFrame {
  enum class Kind : uint16_t {
    message,
    answer,
    introduced,  // follows what the watchers told a new link; `number` is 1 if the sender serves
    gap,         // the sender has served clients without knowing the receiver's needs
    leaving,     // a question: the sender is about to leave the view, and will say goodbye
    goodbye,
  };

  Kind kind = Kind::message;
  uint64_t number = 0;  // of a question and its answer; zero if no answer is wanted
  std::string_view topic;
  std::string_view bytes;
};

// One connection between two gateways.
//
// Invariant: frames arrive whole and in order, and once one is dropped no later one arrives.
class BusLink {
 public:
  // `progress` is notified when the link has caught up or ended.
  BusLink(Scheduler& scheduler, Socket& socket, Condition& progress);

  // Moves frames both ways until the link ends. Throws what `receive` throws.
  void run(absl::FunctionRef<void(const BusFrame&)> receive);

  // None of these suspends.
  void send(const BusFrame& frame);
  void flush();
  void cut();

  [[nodiscard]] bool is_open() const { return socket_ != nullptr; }
  [[nodiscard]] bool is_behind() const { return is_open() && output_.size() > kBehindBytes; }
  [[nodiscard]] uint64_t sent_bytes() const { return sent_bytes_; }

 private:
  static constexpr size_t kBehindBytes = size_t{4} << 20;

  void deliver(absl::FunctionRef<void(const BusFrame&)> receive);

  Scheduler& scheduler_;
  Socket* socket_;  // null once the link has ended
  Condition& progress_;
  ByteQueue input_;
  ByteQueue output_;
  uint64_t sent_bytes_ = 0;
};

}  // namespace fusee
