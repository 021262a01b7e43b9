#include <future>
#include <random>

#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/types_test/shapes.h"

namespace fusee::test {
namespace {

constexpr std::string_view kHyperLogLogTranscript = R"(
pfcount h; pfcount h g; pfadd h; get h; pfadd h; pfcount h; get h; pfadd h a b c '' 12345678; get h
pfadd h a; pfcount h; get h; pfadd h a; get h; expireat h 4000000000; pfadd h d; pfcount h h none; get h
pfmerge g; get g; pfmerge g h none; get g; pfcount g; pfmerge g g; get g; pfmerge h g; pfcount h
pfdebug encoding h; pfdebug decode h; pfdebug todense h; pfdebug todense h; pfdebug encoding h; get h
pfdebug decode h; pfdebug x h; pfdebug x none; pfdebug getreg g; get g; pfmerge m h; get m; pfadd h e
pfcount h; expiretime h; rpush l x; pfadd l; pfcount l; pfcount h l; pfmerge l h; pfmerge n h l; exists n
set s text; pfadd s a; pfcount s; pfcount h s; pfmerge s; pfmerge h s; pfdebug encoding s; set s 1; pfadd s
append h x; pfcount h; pfadd h a; setrange g 4 "\x02"; pfcount g; setrange m 0 hyll; pfcount m)";

std::string stale_header(bool sparse) {
  std::string header = "HYLL" + std::string(11, '\0') + '\x80';
  header[4] = sparse ? 1 : 0;
  return header;
}

class HyperLogLogs : public DifferentialFixture<> {};

TEST_P(HyperLogLogs, Transcript) {
  expect_alike(kHyperLogLogTranscript);
}

TEST_P(HyperLogLogs, RandomSequencesLeaveTheSameBytes) {
  const Shapes shapes{{"PFADD <key> <element>*", "PFADD <key> <element>+", "PFCOUNT <key> <key>?",
                       "PFMERGE <key> <key>? <key>?", "GET <key>", "GET|DEL <key>"},
                      {{"<key>", "a|b|c|d"}, {"<element>", "0..9999999|0..9999999|bytes:0..40"}}};
  uint64_t seed = 0;
  for (const char* sparse_bytes : {"0", "200", "30000", "3000"}) {
    std::vector<Args> requests = shapes.draw(++seed, 120);
    requests.insert(requests.begin(), {"CONFIG", "SET", "hll-sparse-max-bytes", sparse_bytes});
    EXPECT_TRUE(compare(requests, 2 + static_cast<int>(seed % 2), seed * seed)) << sparse_bytes;
  }
}

// Registers that no practical number of elements gives, and runs that no edit leaves.
TEST_P(HyperLogLogs, ForgedValues) {
  std::mt19937 random(1);
  std::vector<Args> requests;
  const auto exercise = [&](const std::string& value) {
    requests.push_back({"SET", "h", value});
    const auto uses = requests_of(
        "pfcount h; pfcount h h; del g; pfmerge g h; get g; pfadd h a; get h; "
        "pfadd h b; pfadd h c; pfmerge h; pfdebug todense h; get h");
    requests.insert(requests.end(), uses.begin(), uses.end());
  };
  for (const int kept_bits : {0x00, 0x11, 0x55, 0xcf, 0xff}) {
    std::string registers(12'288, '\0');
    for (char& byte : registers) byte = static_cast<char>(random() & kept_bits);
    exercise(stale_header(false) + registers);
  }
  exercise(stale_header(false) + std::string(12'288, '\xff'));
  for (const std::string& runs :
       Args{"", "\x7f\xfe", "\x7f\xff\x80", "\x7f\xfe\x83", "\x7f\xff\x7f\xff", "\x7f\xfe\xfc",
            std::string(256, '\x3f'), std::string(4096, '\x83'), std::string(16'384, '\x80'),
            std::string(16'384, '\0'), "\x7f\xff" + std::string(20'000, '\xff')}) {
    exercise(stale_header(true) + runs);
  }
  exercise(stale_header(true).substr(0, 15));
  exercise(stale_header(false) + "\x7f\xff");
  EXPECT_TRUE(compare(requests, 2, 13));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, HyperLogLogs, testing::ValuesIn(fabrics()), fabric_label);

class SharedHyperLogLogs : public FabricTest<2> {};

TEST_P(SharedHyperLogLogs, CorruptValuesAreLeftAlone) {
  RedisClient client = connect();
  // The first covers half of the registers, so some of the elements fit.
  for (const std::string& runs : Args{"\x5f\xff", "\x7f", std::string(100'000, '\x80')}) {
    const std::string value = stale_header(true) + runs;
    ASSERT_EQ(client.call_with({"SET", "h", value}), kOk);
    for (const char* request : {"PFADD h b c d e f g h a", "PFCOUNT h", "PFMERGE h"}) {
      EXPECT_EQ(client.call(request), "-INVALIDOBJ Corrupted HLL object detected\r\n") << request;
    }
    EXPECT_EQ(text_of(client.call("GET h")), value);
  }
}

// The sources trade their contents, so a merge that read them at two instants would lack half.
TEST_P(SharedHyperLogLogs, PfmergeIsAtomic) {
  RedisClient client = connect(0);
  client.call("PFADD a 1 2 3");
  client.call("PFADD b 4 5 6");
  const Args halves{text_of(client.call("GET a")), text_of(client.call("GET b"))};
  auto swapping = std::async(std::launch::async, [&, other = connect(1)]() mutable {
    for (size_t i = 0; i < 300; ++i) {
      EXPECT_EQ(other.call_with({"MSET", "a", halves[i % 2], "b", halves[1 - i % 2]}), kOk);
    }
  });
  do {
    client.call("DEL both");
    ASSERT_EQ(client.call("PFMERGE both a b"), kOk);
    ASSERT_EQ(client.call("PFCOUNT both"), ":6\r\n");
    ASSERT_EQ(client.call("PFCOUNT a b"), ":6\r\n");
  } while (swapping.wait_for(std::chrono::seconds(0)) != std::future_status::ready);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SharedHyperLogLogs, testing::ValuesIn(fabrics()), fabric_label);

TEST(HyperLogLogCount, WorksOnAFullPool) {
  const LocalCluster small({.memory = "16mb"});
  RedisClient client(small.port());
  for (const char* request : {"PFADD sparse a b", "PFADD dense a b c", "PFDEBUG TODENSE dense"}) {
    ASSERT_EQ(client.call(request), ":1\r\n");
  }
  int filled = 0;
  for (const char* source : {"dense", "sparse"}) {
    const auto copy = [&] { return client.call_with({"COPY", source, std::to_string(++filled)}); };
    while (copy() == ":1\r\n") {
    }
    ASSERT_TRUE(copy().starts_with("-OOM"));
  }
  ASSERT_TRUE(client.call("SETRANGE dense 0 HYLL").starts_with("-OOM"));
  EXPECT_EQ(client.call("PFCOUNT sparse"), ":2\r\n");
  EXPECT_EQ(client.call("PFCOUNT dense"), ":3\r\n");
}

}  // namespace
}  // namespace fusee::test
