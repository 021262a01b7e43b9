#include <gtest/gtest.h>

#include <random>

#include "fuseecore/cluster/messages.h"
#include "fuseecore/cluster/size_text.h"
#include "fuseecore/fabric/frames.h"
#include "fuseecore/runtime/socket.h"

namespace fusee {
namespace {

using Outcome = ParsedFrame::Outcome;

constexpr uint64_t kMemory = 1 << 20;

std::string frame_of(const Verb& verb) {
  std::string frame(kMaxFrameBytes, '\0');
  frame.resize(encode_frame(verb, 0, frame.data()));
  return frame;
}

TEST(SizeText, FollowsRedisUnits) {
  EXPECT_EQ(parse_size("0"), 0U);
  EXPECT_EQ(parse_size("12b"), 12U);
  EXPECT_EQ(parse_size("2k"), 2000U);
  EXPECT_EQ(parse_size("2KB"), 2048U);
  EXPECT_EQ(parse_size("3m"), 3'000'000U);
  EXPECT_EQ(parse_size("5Gb"), uint64_t{5} << 30);
  for (const char* bad : {"", "gb", "-1", "1.5gb", "1 gb", "1tb", "1gbb", "17179869184gb"}) {
    EXPECT_EQ(parse_size(bad), std::nullopt) << bad;
  }
  EXPECT_EQ(format_size(uint64_t{3} << 29), "1.5 GB");
}

TEST(Endpoint, ParsesHostAndPort) {
  EXPECT_EQ(Endpoint::parse("example:80"), (Endpoint{"example", 80}));
  EXPECT_EQ(Endpoint::parse("[::1]:65535"), (Endpoint{"::1", 65535}));
  EXPECT_EQ((Endpoint{"::1", 7}).to_string(), "[::1]:7");
  for (const char* bad : {"", "host", "host:", ":1", "host:65536", "host:1x", "::1:5", "[::1]"}) {
    EXPECT_THROW(Endpoint::parse(bad), std::invalid_argument) << bad;
  }
}

TEST(Frames, AreIncompleteUntilTheirLastByte) {
  const std::string frame = frame_of({.op = VerbOp::cas, .offset = 64, .operand = 5, .swap = 6});
  for (size_t size = 0; size < frame.size(); ++size) {
    EXPECT_EQ(parse_frame(frame.substr(0, size), kMemory).outcome, Outcome::incomplete);
  }
  const ParsedFrame parsed = parse_frame(frame, kMemory);
  EXPECT_EQ(parsed.outcome, Outcome::complete);
  EXPECT_EQ(parsed.bytes, frame.size());
  EXPECT_EQ(frame_of(parsed.verb), frame);
}

TEST(Frames, DamagedOnesNeverReachOutsideTheMemoryOrTheInput) {
  std::mt19937_64 random(3);
  std::vector<std::byte> source(64);
  std::array<int, 3> outcomes{};
  for (int round = 0; round < 20'000; ++round) {
    std::string input = frame_of({.op = static_cast<VerbOp>(random() % 5),
                                  .length = static_cast<uint32_t>(random() % source.size()),
                                  .offset = kMemory - random() % 128,
                                  .local = source.data()});
    for (uint64_t hits = random() % 3; hits > 0; --hits) {
      input[random() % input.size()] = static_cast<char>(random());
    }
    if (random() % 8 == 0) input.resize(random() % input.size());
    const auto [outcome, bytes, verb] = parse_frame(input, kMemory);
    ++outcomes.at(static_cast<size_t>(outcome));
    if (outcome != Outcome::complete) continue;
    ASSERT_LE(bytes, input.size());
    ASSERT_LE(verb.op, VerbOp::call);
    if (verb.op == VerbOp::call) continue;
    ASSERT_LE(verb.offset, kMemory - (moves_bytes(verb.op) ? verb.length : 8));
    ASSERT_TRUE(moves_bytes(verb.op) || verb.offset % 8 == 0);
    ASSERT_TRUE(verb.op != VerbOp::write || kFrameHeaderBytes + verb.length == bytes);
  }
  for (const int count : outcomes) EXPECT_GT(count, 1000);
}

TEST(Messages, CarryAViewUnchanged) {
  View view{.cluster_id = ~uint64_t{0}, .epoch = 9, .open = true};
  view.members.push_back({.id = 4,
                          .profile = {Role::memory_node, "n", 77, FabricKind::tcp, "h:1", 1U << 30},
                          .state = MemberState::failed,
                          .node = NodeId{2},
                          .in_pool = true});
  view.map = {{.replicas = 1, .hash_seed = ~uint64_t{1}}, {{{NodeId{2}, 63}}}};
  const auto carry = [&](bool same_map) {
    return std::get<Renewed>(decode_reply(encode(Renewed{std::make_shared<View>(view), same_map})));
  };
  EXPECT_EQ(*carry(false).view, view);
  EXPECT_TRUE(carry(true).same_map);
  EXPECT_FALSE(carry(true).view->formed());
  EXPECT_EQ(std::get<Renewed>(decode_reply(encode(Renewed{}))).view, nullptr);

  view.map.regions[0][0].frame = 64;
  EXPECT_THROW(carry(false), std::runtime_error);
}

TEST(Messages, MalformedOnesAreErrors) {
  for (const std::string& bad : std::vector<std::string>{
           "", "[]", "{}", R"({"type":"nap","body":null})", R"({"type":"renew","body":{}})",
           R"({"type":"leave","body":{"cluster_id":"x","member":1}})",
           std::string(8000, '[') + std::string(8000, ']')}) {
    EXPECT_THROW(std::ignore = decode_request(bad), std::runtime_error) << bad;
  }
}

}  // namespace
}  // namespace fusee
