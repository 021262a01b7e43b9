#pragma once

#include <memory>
#include <vector>

#include "gateway/commands/batch.h"
#include "gateway/resp/byte_queue.h"

namespace fusee {

// The buffers that a connection needs only while it has requests or replies in hand.
struct TurnBuffers {
  ByteQueue input;
  size_t parsed_bytes = 0;  // the front of `input`, which `batch` points into
  ByteQueue backlog;        // what arrives while `batch` keeps `input` from moving
  ByteQueue output;
  RequestBatch batch;

  [[nodiscard]] bool empty() const { return input.empty() && output.empty(); }
};

// Connections borrow workspaces, so idle ones hold none and busy ones find them in the CPU's cache.
class TurnBufferPool {
 public:
  std::unique_ptr<TurnBuffers> take() {
    if (spare_.empty()) return std::make_unique<TurnBuffers>();
    std::unique_ptr<TurnBuffers> workspace = std::move(spare_.back());
    spare_.pop_back();
    return workspace;
  }
  void give_back(std::unique_ptr<TurnBuffers> workspace) {
    if (spare_.size() < kMaxSpare) spare_.push_back(std::move(workspace));
  }
  void free_spare() { spare_.clear(); }

 private:
  static constexpr size_t kMaxSpare = 256;

  std::vector<std::unique_ptr<TurnBuffers>> spare_;
};

}  // namespace fusee
