#pragma once

#include <vector>

#include "fuseecore/txn/transaction.h"
#include "gateway/commands/command.h"

namespace fusee {

struct Request {
  const Command* command = nullptr;  // null if it is unknown or has the wrong arity
  size_t first_word = 0;
  size_t word_count = 0;
  size_t bytes = 0;
  size_t keys_end = 0;  // in RequestBatch::keys, once the request is in a run
};

// Requests that were parsed together. Their words point into the connection's input.
struct RequestBatch {
  std::vector<std::string_view> words;
  std::vector<Request> requests;
  size_t answered = 0;
  std::vector<Key> keys;  // of the current run

  [[nodiscard]] bool done() const { return answered == requests.size(); }
  [[nodiscard]] Words words_of(const Request& request) const {
    return {words.data() + request.first_word, request.word_count};
  }

  void clear() {
    constexpr size_t kKeptWords = 8192;
    if (words.capacity() > kKeptWords) *this = {};
    words.clear();
    requests.clear();
    answered = 0;
  }
};

}  // namespace fusee
