#pragma once

#include <cstddef>
#include <span>
#include <string_view>

namespace fusee {

// Contiguous bytes that are appended at the back and consumed at the front. Only reserve(),
// append() and trim() move them.
class ByteQueue {
 public:
  ByteQueue() = default;
  ByteQueue(const ByteQueue&) = delete;
  ByteQueue& operator=(const ByteQueue&) = delete;
  ~ByteQueue();

  [[nodiscard]] size_t size() const { return back_ - front_; }
  [[nodiscard]] bool empty() const { return back_ == front_; }
  [[nodiscard]] size_t capacity() const { return end_ - storage_; }
  [[nodiscard]] size_t room() const { return end_ - back_; }
  [[nodiscard]] std::span<char> bytes() { return {front_, size()}; }
  [[nodiscard]] std::string_view view() const { return {front_, size()}; }

  // Where at least `count` bytes can be written; commit() then adds them. Throws std::bad_alloc.
  char* reserve(size_t count) {
    if (room() < count) [[unlikely]]
      grow(count);
    return back_;
  }
  void commit(size_t count) { back_ += count; }
  void append(std::string_view more) { commit(more.copy(reserve(more.size()), more.size())); }

  void consume(size_t count) {
    front_ += count;
    if (empty()) clear();
  }
  void truncate(size_t new_size) { back_ = front_ + new_size; }
  void clear() { front_ = back_ = storage_; }

  // Gives back a large allocation that is mostly unused.
  void trim() {
    if (capacity() > kKeptBytes && size() < capacity() / 8) [[unlikely]]
      shrink();
  }

 private:
  static constexpr size_t kKeptBytes = size_t{256} << 10;

  void grow(size_t count);
  void shrink();
  void compact();
  void reallocate(size_t new_capacity);

  char* storage_ = nullptr;
  char* front_ = nullptr;
  char* back_ = nullptr;
  char* end_ = nullptr;
};

}  // namespace fusee
