#include <gtest/gtest.h>

#include <limits>

#include "gateway/resp/reply.h"
#include "gateway/resp/request_parser.h"

namespace fusee {
namespace {

using Requests = std::vector<std::vector<std::string>>;
using Status = RequestParser::Status;

// Feeds the first `first` bytes, then `step` at a time. An error is the last "request".
Requests parse_in_pieces(std::string_view stream, size_t first, size_t step) {
  RequestParser parser;
  Requests requests;
  size_t start = 0;
  for (size_t end = first; start < stream.size();) {
    // An exact copy each time, so that ASan sees a stale view or a read past the end.
    const std::string_view piece = stream.substr(start, end - start);
    std::vector<char> input(piece.begin(), piece.end());
    std::vector<std::string_view> words;
    const auto result = parser.parse(input, 100'000, words);
    if (result.status == Status::complete) {
      requests.emplace_back(words.begin(), words.end());
      start += result.bytes;
      continue;
    }
    EXPECT_TRUE(words.empty());
    if (result.status == Status::malformed) requests.push_back({parser.error()});
    if (result.status == Status::malformed || end >= stream.size()) break;
    end += step;
  }
  return requests;
}

void expect_at_every_split(const std::string& stream, const Requests& expected) {
  for (size_t split = 0; split <= stream.size(); ++split) {
    ASSERT_EQ(parse_in_pieces(stream, split, stream.size()), expected) << split;
  }
  EXPECT_EQ(parse_in_pieces(stream, 0, 1), expected);
}

TEST(RequestParser, FindsTheSameRequestsAtEverySplit) {
  const std::string value(10'000, '\r');
  expect_at_every_split(
      "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$10\r\n*1\r\n$1\r\nab\r\nget \"a b\" 'c'\r\n\n*0\r\n*-1\r\n"
      "*1\r\n$10000\r\n" +
          value + "\r\n*1\r\n$1\r\nx\r\n",
      {{"SET", "", "*1\r\n$1\r\nab"}, {"get", "a b", "c"}, {}, {}, {}, {value}, {"x"}});
}

TEST(RequestParser, FindsTheSameErrorsAtEverySplit) {
  for (const auto& [stream, reason] : std::vector<std::pair<std::string, std::string>>{
           {"*1x\r\n....", "invalid multibulk length"},
           {"*2\r\n$1\r\na\r\n$100001\r\n", "invalid bulk length"},
           {"*1\r\n$01\r\n....", "invalid bulk length"},
           {"*1\r\n+OK\r\n", "expected '$', got '+'"},
           {"a \"b\r\n", "unbalanced quotes in request"}}) {
    expect_at_every_split("ping\n" + stream, {{"ping"}, {"ERR Protocol error: " + reason}});
  }
}

TEST(RequestParser, BoundsAnInlineLine) {
  const std::string longest(kMaxLineBytes, 'a');
  EXPECT_EQ(parse_in_pieces(longest + "\n", 0, 4096), Requests{{longest}});
  EXPECT_EQ(parse_in_pieces(longest + "a\n", 0, 1 << 20),
            Requests{{"ERR Protocol error: too big inline request"}});
}

TEST(Reply, WritesIntegersOfEveryWidth) {
  using Limits = std::numeric_limits<int64_t>;
  const Protocol protocol = Protocol::resp2;
  for (const int64_t value : {0L, 9L, 10L, 99L, 100L, -1L, Limits::min(), Limits::max()}) {
    ByteQueue out;
    Reply(out, protocol, 0).integer(value);
    EXPECT_EQ(out.view(), ":" + std::to_string(value) + "\r\n");
  }
}

TEST(ByteQueue, KeepsItsBytesAsItGrowsAndShrinks) {
  ByteQueue queue;
  std::string model;
  for (int round = 0; round < 300; ++round) {
    const std::string more(round * 37 % 9000, static_cast<char>(round));
    queue.append(more);
    model += more;
    const size_t taken = round % 150 == 149 ? model.size() - 10 : more.size() / 3;
    queue.consume(taken);
    model.erase(0, taken);
    queue.trim();
    ASSERT_TRUE(queue.view() == model) << round;
  }
  EXPECT_LE(queue.capacity(), 4096U);
}

}  // namespace
}  // namespace fusee
