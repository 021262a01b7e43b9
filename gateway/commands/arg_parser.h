#pragma once

#include <cstdint>
#include <string_view>

#include "fuseecore/txn/transaction.h"
#include "gateway/commands/command.h"
#include "gateway/commands/errors.h"
#include "gateway/text/ascii.h"
#include "gateway/text/numbers.h"

// Reading arguments. The first mistake ends the command with a CommandError.
namespace fusee {

inline int64_t to_integer(std::string_view word, std::string_view error = errors::kNotInteger) {
  const auto value = parse_integer(word);
  if (!value) throw CommandError(error);
  return *value;
}

inline uint32_t checked_database(int64_t index) {
  if (index < 0 || index >= kDatabases) throw CommandError(errors::kDbRange);
  return static_cast<uint32_t>(index);
}

inline uint32_t to_database(std::string_view word) {
  const int64_t index = to_integer(word);
  if (index != static_cast<int32_t>(index)) throw CommandError(errors::kNotInt32);
  return checked_database(index);
}

// Walks over a command's options.
class ArgParser {
 public:
  explicit ArgParser(Words words) : rest_(words) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }
  [[nodiscard]] size_t remaining() const { return rest_.size(); }

  // Steps over the next word if it is `keyword`, in any case, and `values` words follow it.
  bool take(std::string_view keyword, size_t values = 0) {
    if (rest_.size() <= values || !is_keyword(rest_.front(), keyword)) return false;
    rest_ = rest_.subspan(1);
    return true;
  }

  std::string_view next() {
    if (done()) throw CommandError(errors::kSyntax);
    const std::string_view word = rest_.front();
    rest_ = rest_.subspan(1);
    return word;
  }
  int64_t next_integer() { return to_integer(next()); }

  void expect_end() const {
    if (!done()) throw CommandError(errors::kSyntax);
  }

 private:
  Words rest_;
};

}  // namespace fusee
