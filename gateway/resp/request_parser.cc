#include "gateway/resp/request_parser.h"

#include <limits>

#include "gateway/text/numbers.h"
#include "gateway/text/words.h"

namespace fusee {
namespace {

constexpr int64_t kMaxStrangerWords = 10;
constexpr int64_t kMaxStrangerBulkBytes = 16384;

}  // namespace

// A line such as "*3\r\n" or "$5\r\n".
struct RequestParser::Header {
  char marker;
  std::string_view too_long;
  std::string_view invalid;
};

RequestParser::Status RequestParser::fail(std::string_view reason) {
  error_.assign("ERR Protocol error: ").append(reason);
  return Status::malformed;
}

RequestParser::Status RequestParser::read_unusual_header(std::string_view input, const Header& kind,
                                                         size_t& offset, int64_t& length) {
  const std::string_view rest = input.substr(offset);
  const size_t end = rest.substr(0, kMaxLineBytes + 1).find('\r');
  if (end == std::string_view::npos) {
    return rest.size() > kMaxLineBytes ? fail(kind.too_long) : Status::incomplete;
  }
  if (end + 2 > rest.size()) return Status::incomplete;
  if (rest[0] != kind.marker) {
    return fail(std::string("expected '") + kind.marker + "', got '" + rest[0] + "'");
  }
  const auto number = parse_integer(rest.substr(1, end - 1));
  if (!number) return fail(kind.invalid);
  length = *number;
  offset += end + 2;
  return Status::complete;
}

// Nearly every header holds a small positive number and has arrived whole.
inline RequestParser::Status RequestParser::read_header(std::string_view input, const Header& kind,
                                                        size_t& offset, int64_t& length) {
  constexpr size_t kQuickDigits = 4;
  const char* line = input.data() + offset;
  const auto digit = [&](size_t at) { return static_cast<uint8_t>(line[at] - '0'); };
  if (input.size() - offset >= kQuickDigits + 3 && line[0] == kind.marker && digit(1) - 1U < 9) {
    length = digit(1);
    size_t at = 2;
    while (at <= kQuickDigits && digit(at) < 10) length = length * 10 + digit(at++);
    if (line[at] == '\r') {
      offset += at + 2;
      return Status::complete;
    }
  }
  return read_unusual_header(input, kind, offset, length);
}

inline RequestParser::Result RequestParser::walk_bulks(std::string_view input, size_t offset,
                                                       int64_t count, uint64_t max_bulk_bytes,
                                                       std::vector<std::string_view>* words) {
  static constexpr Header kBulk{'$', "too big bulk count string", "invalid bulk length"};
  for (; count > 0; --count) {
    size_t start = offset;
    int64_t length = 0;
    const Status status = read_header(input, kBulk, start, length);
    if (status == Status::malformed) return {status};
    const auto bytes = static_cast<uint64_t>(length);
    if (status == Status::complete && bytes > max_bulk_bytes) return {fail(kBulk.invalid)};
    if (strangers_ && length > kMaxStrangerBulkBytes) return {fail("unauthenticated bulk length")};
    if (status == Status::incomplete || input.size() - start < bytes + 2) {
      checked_bytes_ = offset;
      missing_bulks_ = count;
      return {Status::incomplete};
    }
    if (words != nullptr) words->emplace_back(input.data() + start, bytes);
    offset = start + bytes + 2;
  }
  return {Status::complete, offset};
}

inline RequestParser::Result RequestParser::parse_array(std::string_view input,
                                                        uint64_t max_bulk_bytes,
                                                        std::vector<std::string_view>& words) {
  static constexpr Header kArray{'*', "too big mbulk count string", "invalid multibulk length"};
  if (missing_bulks_ != 0) {
    // Views would dangle while the input grows, so they are taken once it is all there.
    const Result rest = walk_bulks(input, checked_bytes_, missing_bulks_, max_bulk_bytes, nullptr);
    if (rest.status != Status::complete) return rest;
    missing_bulks_ = 0;
  }
  size_t offset = 0;
  int64_t count = 0;
  const Status status = read_header(input, kArray, offset, count);
  if (status != Status::complete) return {status};
  if (count > std::numeric_limits<int32_t>::max()) return {fail(kArray.invalid)};
  if (strangers_ && count > kMaxStrangerWords) return {fail("unauthenticated multibulk length")};
  return walk_bulks(input, offset, count, max_bulk_bytes, &words);
}

RequestParser::Result RequestParser::parse_inline(std::span<char> input,
                                                  std::vector<std::string_view>& words) {
  const std::string_view text(input.data(), input.size());
  const size_t end = text.substr(0, kMaxLineBytes + 1).find('\n');
  if (end == std::string_view::npos) {
    return {input.size() > kMaxLineBytes ? fail("too big inline request") : Status::incomplete};
  }
  if (!split_words(input.first(end), words)) return {fail("unbalanced quotes in request")};
  return {Status::complete, end + 1};
}

RequestParser::Result RequestParser::parse(std::span<char> input, uint64_t max_bulk_bytes,
                                           std::vector<std::string_view>& words) {
  if (!error_.empty()) return {Status::malformed};
  if (input.empty()) return {Status::incomplete};
  const size_t earlier_words = words.size();
  const Result result = input[0] == '*'
                            ? parse_array({input.data(), input.size()}, max_bulk_bytes, words)
                            : parse_inline(input, words);
  if (result.status != Status::complete) words.resize(earlier_words);
  return result;
}

}  // namespace fusee
