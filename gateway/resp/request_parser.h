#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace fusee {

inline constexpr size_t kMaxLineBytes = size_t{64} << 10;

// Finds requests, as RESP arrays or inline, without copying them. It allocates nothing for a
// length that a request only announces, and takes linear time however the bytes arrive.
class RequestParser {
 public:
  enum class Status : uint8_t { complete, incomplete, malformed };

  struct Result {
    Status status = Status::incomplete;
    size_t bytes = 0;  // of a complete request
  };

  // Parses the request at the start of `input`. Only a complete one appends to `words`: views
  // into `input`, or nothing for an empty request. After `incomplete`, pass the same bytes again,
  // at any address, with more behind them. Inline requests are unquoted in place.
  Result parse(std::span<char> input, uint64_t max_bulk_bytes,
               std::vector<std::string_view>& words);

  // Allows only arrays that are small enough for logging in.
  void expect_strangers(bool strangers) { strangers_ = strangers; }

  // The error reply after `malformed`, which every later call returns too.
  [[nodiscard]] const std::string& error() const { return error_; }

 private:
  struct Header;

  Result parse_inline(std::span<char> input, std::vector<std::string_view>& words);
  Result parse_array(std::string_view input, uint64_t max_bulk_bytes,
                     std::vector<std::string_view>& words);
  Result walk_bulks(std::string_view input, size_t offset, int64_t count, uint64_t max_bulk_bytes,
                    std::vector<std::string_view>* words);
  Status read_header(std::string_view input, const Header& kind, size_t& offset, int64_t& length);
  Status read_unusual_header(std::string_view input, const Header& kind, size_t& offset,
                             int64_t& length);
  Status fail(std::string_view reason);

  // How far an incomplete array has been checked.
  size_t checked_bytes_ = 0;
  int64_t missing_bulks_ = 0;
  std::string error_;
  bool strangers_ = false;
};

}  // namespace fusee
