#include <random>

#include "gateway/rdb/check.h"
#include "gateway/rdb/payload.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/rdb_test/samples.h"
#include "tests/gateway/stream_tolerance.h"

namespace fusee::test {
namespace {

constexpr std::string_view kBadDataFormat = "-ERR Bad data format\r\n";

class DumpPayloads : public DifferentialFixture<> {
 protected:
  static void move_all(RedisClient& from, RedisClient& to) {
    for (const std::string& name : elements_of(from.call("KEYS *"))) {
      const std::string key = text_of(name);
      const int64_t deadline =
          std::max<int64_t>(integer_of(from.call_with({"PEXPIRETIME", key})), 0);
      ASSERT_EQ(to.call_with({"RESTORE", key, std::to_string(deadline),
                              text_of(from.call_with({"DUMP", key})), "ABSTTL"}),
                kOk)
          << key;
    }
  }

  // Restores a value in both servers, and compares what `read` then gives.
  void expect_restored_alike(const std::string& body, std::string_view read) {
    const Args restore{"RESTORE", "k", "0", sealed_payload(body, 6), "REPLACE"};
    ASSERT_EQ(ours_.call_with(restore), kOk) << read;
    EXPECT_TRUE(answer_alike(ours_, redis_, {restore, args_of(read)}, 2, stream_replies_agree));
  }

  void SetUp() override {
    DifferentialFixture::SetUp();
    ASSERT_EQ(redis_.call("CONFIG SET sanitize-dump-payload yes"), kOk);
  }

  RedisClient ours_ = connect();
  RedisClient redis_{oracle_.port()};
};

TEST_P(DumpPayloads, GoFromRedisToUsAndBack) {
  fill_with_rdb_samples(redis_, true);
  move_all(redis_, ours_);
  EXPECT_TRUE(hold_the_same(ours_, redis_));
  redis_.call("FLUSHALL");
  move_all(ours_, redis_);
  EXPECT_TRUE(hold_the_same(ours_, redis_));
  EXPECT_TRUE(answer_alike(ours_, redis_,
                           requests_of("xtrim big-stream maxlen ~ 500; xrevrange stream + -"), 2));
}

TEST_P(DumpPayloads, OfValuesMadeHereLoadInBoth) {
  fill_with_rdb_samples(ours_, true);
  move_all(ours_, redis_);
  EXPECT_TRUE(hold_the_same(ours_, redis_));
  RedisClient copy = connect();
  copy.call("SELECT 1");
  move_all(ours_, copy);
  EXPECT_TRUE(hold_the_same(copy, redis_));
}

TEST_P(DumpPayloads, OfSmallValuesHaveTheBytesThatRedisGives) {
  expect_alike(R"(
dump none; set k v; dump k; set k -300; dump k; rpush l a 1 -5000; dump l; sadd s 70000 -1; dump s
hset h b 1 a x; dump h; zadd z 1.5 a -inf b 3 c; dump z; xadd x 1-1 f v; xadd x 2-0 g 5; dump x)");
}

TEST_P(DumpPayloads, RestoreOptions) {
  std::vector<Args> requests = requests_of(R"(
restore k 0 P; restore k 0 P; restore k x P; restore k 0 junk; restore k 0 P replace; pttl k
restore k 500000 P replace; pttl k; restore k 4000000000123 P absttl replace; pexpiretime k
restore k 0 P absttl replace; pttl k; restore k 1 P absttl; restore k 1 P absttl replace; exists k
restore k 1 P absttl; exists k; restore k -1 P; restore k x P; restore k 0 junk; restore k 0 ''
restore k 0 P idletime -1; restore k 0 P idletime x; restore k 0 P idletime; restore k 0 P freq 256
restore k 0 P freq -1; restore k 0 P freq 1 idletime 1; restore k 0 P idletime 1 freq 1; restore k 0 P what
restore k 0 P freq 255 freq 0; restore i 0 P idletime 9223372036854775807; mget k i
rpush l a; restore l 0 P replace; get l; restore l 0 NEWER replace; restore l 0 FLIPPED replace; get l)");
  const std::string body = bytes_spelled("00 01 'v'");
  for (Args& request : requests) {
    for (std::string& word : request) {
      if (word == "P") word = sealed_payload(body);
      if (word == "NEWER") word = sealed_payload(body, 12);
      if (word == "FLIPPED") word = sealed_payload(body).replace(2, 1, "w");
    }
  }
  EXPECT_TRUE(compare(requests, 2, 1));
  EXPECT_EQ(ours_.call_with({"RESTORE", "n", "9223372036854775807", sealed_payload(body)}),
            "-ERR invalid expire time in 'restore' command\r\n");
}

// Three entries, of which the second is deleted.
constexpr std::string_view kStreamNode =
    "01 10 0000000000000005 0000000000000001 "
    "38 38000000 1600 0201 0101 0101 81'f'02 0001 "
    "0201 0001 0001 81'a'02 0401 0301 0001 0101 0701 0401 "
    "0001 0101 dfff02 0101 81'g'02 81'b'02 0601 ff ";
constexpr std::string_view kStreamPending =
    "01 0000000000000005 0000000000000001 e803000000000000 03 01 01'c' d007000000000000 ";
constexpr std::string_view kStreamOwned = "01 0000000000000005 0000000000000001";

std::string stream_spelled(std::initializer_list<std::string_view> parts) {
  std::string bytes;
  for (const std::string_view part : parts) bytes += bytes_spelled(part);
  return bytes;
}

TEST_P(DumpPayloads, InFormsThatRedisNoLongerWrites) {
  // Every form of integer, then a string whose length has the longest form.
  const std::string ziplist = bytes_spelled(
      "37 37000000 2b000000 0800 0001'a' 03f1 02fe80 03c00080 04f0ffff7f 05d000000080 "
      "06e00100000000000080 0a8000000005'hello' ff");
  const std::string pairs =
      bytes_spelled("18 18000000 15000000 0400 0001'a' 0303'1.5' 0501'b' 03fd ff");
  expect_restored_alike(bytes_spelled("0a") + ziplist, "LRANGE k 0 -1");
  expect_restored_alike(
      bytes_spelled("0e 03") + ziplist + bytes_spelled("0b 0b000000 0a000000 0000 ff") + pairs,
      "LRANGE k 0 -1");
  expect_restored_alike(bytes_spelled("0c") + pairs, "ZRANGE k 0 -1 WITHSCORES");
  expect_restored_alike(bytes_spelled("0d") + pairs, "HGETALL k");
  expect_restored_alike(bytes_spelled("0a 413e 3e010000 36010000 0200 00 4129") +
                            std::string(297, 'x') + bytes_spelled("fe2c010000 01'y' ff"),
                        "LRANGE k 0 -1");
  expect_restored_alike(bytes_spelled("09 0e 02 01'a' 0102'b..' 02'cd' 0000 ff"), "HGETALL k");
  expect_restored_alike(
      bytes_spelled("09 4136 fe 01'k' fe2c010000 00") + std::string(300, 'x') + '\xff',
      "HGETALL k");
  expect_restored_alike(bytes_spelled("01 03 01'a' c0fb 810000000000000001'b'"), "LRANGE k 0 -1");
  expect_restored_alike(bytes_spelled("03 03 01'a' fe 01'b' ff 01'c' 04'-2.5'"),
                        "ZRANGE k 0 -1 WITHSCORES");
  expect_restored_alike(bytes_spelled("12 02 01 05'plain' 02 09 09000000 ffff 0701 ff"),
                        "LRANGE k 0 -1");
  expect_restored_alike(
      stream_spelled({"0f", kStreamNode, "02 0600 01 01'g' 0501", kStreamPending, kStreamOwned}),
      "XINFO STREAM k FULL");
}

TEST_P(DumpPayloads, InFormsThatCameAfterRedis70) {
  const auto restore = [&](const std::string& body) {
    return ours_.call_with({"RESTORE", "k", "0", sealed_payload(body, 11), "REPLACE"});
  };
  ASSERT_EQ(restore(bytes_spelled("14 0c 0c000000 0200 81'a'02 0701 ff")), kOk);
  redis_.call("SADD k a 7");
  EXPECT_TRUE(hold_the_same(ours_, redis_));

  constexpr std::string_view kCounters = "02 0600 0501 0502 03 01 01'g' 0501 01";
  ASSERT_EQ(restore(stream_spelled(
                {"15", kStreamNode, kCounters, kStreamPending, "b80b000000000000", kStreamOwned})),
            kOk);
  const std::string older =
      stream_spelled({"13", kStreamNode, kCounters, kStreamPending, kStreamOwned});
  ASSERT_EQ(redis_.call_with({"RESTORE", "k", "0", sealed_payload(older), "REPLACE"}), kOk);
  EXPECT_TRUE(hold_the_same(ours_, redis_));
}

std::string flaw_in_value(std::string_view body) {
  try {
    RdbInput input(body);
    return check_rdb_value(input, input.tag()) ? "none" : "empty";
  } catch (const RdbError& error) {
    return error.what();
  }
}

TEST_P(DumpPayloads, WithFlawsChangeNothing) {
  ours_.call("SET k kept");
  const auto expect_refused = [&](const std::string& body, std::string_view flaw) {
    EXPECT_NE(flaw_in_value(body).find(flaw), std::string::npos) << flaw_in_value(body);
    EXPECT_EQ(ours_.call_with({"RESTORE", "k", "0", sealed_payload(body), "REPLACE"}),
              kBadDataFormat)
        << flaw;
  };
  expect_refused(bytes_spelled("00 80 00300000") + std::string(2'000'000, 'x'), "cut");
  expect_refused(stream_spelled({"0f", kStreamNode, "03 0600 00"}), "wrong length");
  expect_refused(stream_spelled({"0f", kStreamNode, "02 0500 00"}), "past its last ID");
  expect_refused(stream_spelled({"0f", kStreamNode, "02 0600 01 01'g' 0501", kStreamPending, "00"}),
                 "differ from its consumers");
  for (const auto& [spelling, flaw] : std::initializer_list<std::pair<const char*, const char*>>{
           {"", "cut"},
           {"08 00", "unknown type 8"},
           {"07 00", "module"},
           {"01 00", "empty"},
           {"00 81 7fffffffffffffff", "too large"},
           {"01 81 ffffffffffffffff 01'a'", "cut"},
           {"00 c3 02 80 1fffffff 00'a'", "wrong length"},
           {"00 c3 02 03 2005", "does not expand"},
           {"00 c3 00 00", "wrong length"},
           {"00 c4", "unknown form"},
           {"02 02 01'a' 01'a'", "member twice"},
           {"04 02 01'a' 00 01'a' 00", "field twice"},
           {"05 01 01'a' 000000000000f87f", "not a number"},
           {"03 01 01'a' fd", "not a number"},
           {"03 01 01'a' 01'x'", "not a number"},
           {"05 02 01'a' 0000000000000000 01'a' 000000000000f03f", "member twice"},
           {"0b 0c 02000000 02000000 0200 0100", "out of order"},
           {"0b 08 02000000 ffffffff", "wrong count"},
           {"10 09 09000000 0100 0701 ff", "lacks its value"},
           {"14 09 09000000 0200 0701 ff", "wrong count"},
           {"14 09 09000000 0100 0702 ff", "wrong link"},
           {"14 0c 0c000000 0100 f0ffffff7f ff", "past its end"},
           {"12 01 03 01'a'", "unknown form"},
           {"0f 00 00 0000 02 01'g' 0000 00 00 01'g' 0000 00 00", "group twice"},
           {"0f 00 00 0000 01 01'g' 0000 00 02 00 0000000000000000 00 00 0000000000000000 00",
            "consumer twice"}}) {
    expect_refused(bytes_spelled(spelling), flaw);
  }
  EXPECT_EQ(ours_.call("GET k"), "$4\r\nkept\r\n");
}

// Whatever is taken must be a value that Redis, checking deeply, takes from us.
TEST_P(DumpPayloads, WithRandomDamageAreRefusedOrSound) {
  fill_with_rdb_samples(redis_, false);
  std::mt19937_64 random(1);
  size_t taken = 0;
  size_t refused = 0;
  for (const char* key : {"repeats", "list", "ints32", "set", "hash", "zset", "stream", "stream"}) {
    const std::string payload = text_of(redis_.call_with({"DUMP", key}));
    for (int i = 0; i < 150; ++i) {
      std::string body(body_of_rdb_payload(payload).value_or(""));
      body[random() % body.size()] ^= static_cast<char>(1 << random() % 8);
      const std::string reply =
          ours_.call_with({"RESTORE", "k", "0", sealed_payload(body), "REPLACE"});
      ++(reply == kOk ? taken : refused);
      if (reply == kBadDataFormat) continue;
      ASSERT_EQ(reply, kOk);
      ASSERT_EQ(redis_.call_with({"RESTORE", "k", "0", text_of(ours_.call("DUMP k")), "REPLACE"}),
                kOk)
          << testing::PrintToString(body);
    }
  }
  EXPECT_GT(taken, 100);
  EXPECT_GT(refused, 100);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, DumpPayloads, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
