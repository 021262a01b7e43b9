#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <string_view>
#include <vector>

namespace fusee {

// Bump allocation for bytes that all die together. After reset(), small uses allocate nothing.
class Scratch {
 public:
  // Aligned to 8 bytes, and not zeroed.
  std::byte* allocate(size_t bytes) {
    bytes = (bytes + 7) & ~size_t{7};
    if (bytes > left_) return allocate_in_new_chunk(bytes);
    left_ -= bytes;
    std::byte* start = next_;
    next_ += bytes;
    return start;
  }

  std::string_view copy(std::string_view text) {
    char* start = reinterpret_cast<char*>(allocate(text.size()));
    text.copy(start, text.size());
    return {start, text.size()};
  }

  // Beyond the first chunk.
  [[nodiscard]] size_t grown_bytes() const { return grown_bytes_; }

  void reset() {
    grown_bytes_ = 0;
    more_.clear();
    next_ = first_.get();
    left_ = kChunkBytes;
  }

 private:
  using Chunk = std::unique_ptr<std::byte[]>;  // NOLINT(*-avoid-c-arrays)
  static constexpr size_t kChunkBytes = size_t{32} << 10;

  static Chunk new_chunk(size_t bytes) {
    return std::make_unique_for_overwrite<std::byte[]>(bytes);  // NOLINT(*-avoid-c-arrays)
  }

  std::byte* allocate_in_new_chunk(size_t bytes) {
    grown_bytes_ += bytes > kChunkBytes / 2 ? bytes : kChunkBytes;
    if (bytes > kChunkBytes / 2) return more_.emplace_back(new_chunk(bytes)).get();
    std::byte* start = more_.emplace_back(new_chunk(kChunkBytes)).get();
    next_ = start + bytes;
    left_ = kChunkBytes - bytes;
    return start;
  }

  Chunk first_ = new_chunk(kChunkBytes);
  std::vector<Chunk> more_;
  std::byte* next_ = first_.get();
  size_t left_ = kChunkBytes;
  size_t grown_bytes_ = 0;
};

}  // namespace fusee
