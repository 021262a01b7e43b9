#pragma once

#include <cstdint>
#include <optional>

namespace fusee::rdma {

// Hands out contiguous, aligned parts of a buffer, which come back in the same order.
class StagingRing {
 public:
  static constexpr uint64_t kAlignment = 64;

  // A multiple of kAlignment, and at least twice the largest part.
  explicit StagingRing(uint64_t capacity_bytes) : capacity_(capacity_bytes) {}

  // The part's offset, or nothing until more is released.
  [[nodiscard]] std::optional<uint64_t> take(uint64_t bytes) {
    const uint64_t rounded = (bytes + kAlignment - 1) / kAlignment * kAlignment;
    const uint64_t to_end = capacity_ - taken_ % capacity_;
    const uint64_t start = rounded <= to_end ? taken_ : taken_ + to_end;
    if (start + rounded - released_ > capacity_) return std::nullopt;
    taken_ = start + rounded;
    return start % capacity_;
  }

  // Stands for everything taken so far.
  [[nodiscard]] uint64_t mark() const { return taken_; }
  void release_to(uint64_t mark) { released_ = mark; }

 private:
  uint64_t capacity_;
  uint64_t taken_ = 0;
  uint64_t released_ = 0;
};

}  // namespace fusee::rdma
