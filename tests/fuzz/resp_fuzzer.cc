// Needs gateway/resp/request_parser.cc and gateway/text/{numbers,words}.cc.
#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <vector>

#include "gateway/resp/request_parser.h"

namespace {

using fusee::RequestParser;

// The requests, then the error if there is one, when the bytes arrive `step` at a time.
std::vector<std::vector<std::string>> parse_in_steps(std::string_view bytes, size_t step) {
  constexpr uint64_t kMaxBulkBytes = uint64_t{1} << 20;
  std::vector<std::vector<std::string>> requests;
  RequestParser parser;
  std::vector<char> input;
  while (true) {
    std::vector<std::string_view> words;
    const auto result = parser.parse(input, kMaxBulkBytes, words);
    if (result.status == RequestParser::Status::malformed) {
      requests.push_back({parser.error()});
      return requests;
    }
    if (result.status == RequestParser::Status::complete) {
      requests.emplace_back(words.begin(), words.end());
    } else if (bytes.empty()) {
      return requests;
    }
    // A new allocation each time shows any read past the end, or of bytes that have moved.
    std::vector<char> rest(input.begin() + static_cast<ptrdiff_t>(result.bytes), input.end());
    const std::string_view more = bytes.substr(0, step);
    rest.insert(rest.end(), more.begin(), more.end());
    bytes.remove_prefix(more.size());
    input = std::vector<char>(rest.begin(), rest.end());
  }
}

}  // namespace

// How the bytes are cut into reads must make no difference.
// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size == 0) return 0;
  const std::string_view bytes(reinterpret_cast<const char*>(data) + 1, size - 1);
  if (parse_in_steps(bytes, size) != parse_in_steps(bytes, size_t{1} + data[0] % 64)) std::abort();
  return 0;
}
