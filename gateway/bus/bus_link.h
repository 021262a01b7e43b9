#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string_view>

#include "fuseecore/runtime/socket.h"
#include "fuseecore/runtime/sync.h"
#include "gateway/bus/bus_network.h"
#include "gateway/resp/byte_queue.h"

namespace fusee {

// Frames over a socket.
class BusLink final : public FrameLink {
 public:
  // `progress` is notified when the link has caught up or ended.
  BusLink(Scheduler& scheduler, Socket& socket, Condition& progress);

  // Moves frames both ways until the link ends. Throws what `receive` throws.
  void run(absl::FunctionRef<void(const BusFrame&)> receive);

  void send(const BusFrame& frame) override;
  void flush() override;
  void cut() override;

  [[nodiscard]] bool is_open() const { return socket_ != nullptr; }
  [[nodiscard]] bool is_behind() const override {
    return is_open() && output_.size() > kBehindBytes;
  }
  [[nodiscard]] uint64_t sent_bytes() const override { return sent_bytes_; }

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
