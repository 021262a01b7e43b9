#include "gateway/resp/byte_queue.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

namespace fusee {
namespace {

constexpr size_t kLeastBytes = 4096;

}  // namespace

ByteQueue::~ByteQueue() {
  std::free(storage_);
}

void ByteQueue::grow(size_t count) {
  // Moving no more than was consumed keeps the cost per byte constant.
  if (static_cast<size_t>(front_ - storage_) >= size()) compact();
  if (room() >= count) return;
  reallocate(std::max({kLeastBytes, 2 * capacity(), capacity() - room() + count}));
}

void ByteQueue::shrink() {
  compact();
  reallocate(std::max(kLeastBytes, size()));
}

void ByteQueue::compact() {
  const size_t live = size();
  if (live != 0) std::memmove(storage_, front_, live);
  front_ = storage_;
  back_ = storage_ + live;
}

// realloc moves large blocks by remapping, and leaves the new pages untouched.
void ByteQueue::reallocate(size_t new_capacity) {
  const size_t consumed = front_ - storage_;
  const size_t live = size();
  auto* moved = static_cast<char*>(std::realloc(storage_, new_capacity));
  if (moved == nullptr) throw std::bad_alloc();
  storage_ = moved;
  front_ = moved + consumed;
  back_ = front_ + live;
  end_ = moved + new_capacity;
}

}  // namespace fusee
