#include <future>
#include <random>

#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/types_test/shapes.h"

namespace fusee::test {
namespace {

constexpr std::string_view kBitmapTranscript = R"(
getbit k 0; setbit k 7 1; setbit k 7 1; get k; setbit k 100 0; get k; getbit k 7; getbit k 4294967295
setbit k 4294967296 1; setbit k -1 1; setbit k x 1; setbit k #1 1; setbit k 1 2; setbit k 1 -1
setbit k 1 01; setbit k x x; getbit k 4294967296; getbit k ''; setbit new 0 0; get new
set n 12345; setbit n 6 1; incr n; expireat n 4000000000; setbit n 200000 1; expiretime n
set s foobar; set e ''; bitcount s; bitcount s 0 0; bitcount s 1 1 byte; bitcount s 5 30 BIT
bitcount s 0; bitcount s 0 1 x; bitcount s 0 1 bit x; bitcount s x 1; bitcount s -1 -2 x
bitcount s -100 -200; bitcount s -200 -100; bitcount s 0 -100 bit; bitcount s 9 1 x; bitcount e
bitcount e 0 -1; bitcount none x; bitcount s -9223372036854775808 9223372036854775807 bit
set ones "\xff\xff\xff"; bitpos ones 0; bitpos ones 0 1; bitpos ones 0 3; bitpos ones 0 0 -1
bitpos ones 1 -100 -200; bitpos ones 1 7 7 bit; bitpos ones 2; bitpos ones x; bitpos ones 1 x
bitpos ones 1 0 x y; bitpos ones 1 x 0 y; bitpos ones 1 0 1 bit x; bitpos e 0; bitpos e 1; bitpos e 0 0 -1
bitpos none 0; bitpos none 1; bitpos none 1 x x x x; bitpos none 2
bitop and d s ones; get d; bitop or d s ones none; get d; bitop xor d d s; get d; bitop not d d; get d
bitop not d s s; bitop nand d s; bitop and d s none; get d; bitop or d none e; exists d; bitop not d e
bitop or n s; ttl n; rpush l x; bitop or d s l; getbit l 0; setbit l 0 1; setbit l x 1; bitcount l
bitpos l 1; bitfield l; bitfield l get u8 0; bitfield l set u8 0 1; bitfield_ro l; bitop not l s; get l
bitfield f; bitfield f get i64 0 overflow sat; exists f; bitfield f overflow fail set u2 100 9; get f
bitfield f get u64 0; bitfield f get i65 0; bitfield f get i0 0; bitfield f get I8 0; bitfield f get u 0
bitfield f get '' 0; bitfield f get u08 0; bitfield f get u8 #; bitfield f get u8 #-1; bitfield f get u8
bitfield f get u8 #536870912; bitfield f get i64 4294967295; bitfield f set u8 0 x; bitfield f set u8 0
bitfield f set u8 0 1 overflow x; bitfield f overflow; bitfield f set u8 0 1 x; get f
bitfield_ro f get u8 0 overflow sat; bitfield_ro f set u8 0 1; bitfield_ro f incrby u8 0 x
bitfield f overflow sat set u8 0 -1 set i8 0 -9223372036854775681 set i8 0 -9223372036854775680 get i8 0
bitfield f set i64 3 9223372036854775807 incrby i64 3 1 overflow sat incrby i64 3 -1 get u63 4
command getkeysandflags bitfield f get u8 0 overflow sat; command getkeysandflags bitfield f set u8 0 1
command getkeysandflags bitfield f get u8; command getkeysandflags bitop and a b c
config set proto-max-bulk-len 1mb; setbit k 8388608 1; setbit k 8388607 1; getbit k 8388608
bitfield k set i64 8388607 -1; strlen k; config set proto-max-bulk-len 512mb)";

// Strings leave their packed form at bit 96,000, and a leaf holds about 32,000 bits.
Shapes bitmap_shapes() {
  return {{"SETBIT <key> <bit> 0|1|1", "SETBIT <key> <bit> 1", "GETBIT <key> <bit>",
           "BITCOUNT <key>", "BITCOUNT <key> <index> <index> BIT|BYTE?",
           "BITPOS <key> 0|1 <index>?", "BITPOS <key> 0|1 <index> <index> BIT|BYTE?",
           "BITOP AND|OR|XOR <key> <key>+", "BITOP NOT <key> <key>", "BITFIELD <key> <step>+",
           "BITFIELD <key> <step>+", "BITFIELD <key> <step> <step>",
           "BITFIELD_RO <key> GET,<type>,<place>+", "SET <key> <bytes>", "DEL|GET|GET <key>"},
          {{"<key>", "a|b|c"},
           {"<bit>", "0..70|0..70|0..700|31900..32600|95930..96070|0..200000"},
           {"<place>", "<bit>|<bit>|#0|#3|#1500"},
           {"<index>", "-9..9|-70..70|-13000..13000|-200000..200000"},
           {"<bytes>", "bytes:0..20|bytes:11995..12005|bytes:0..25000"},
           {"<type>", "u1|i1|u2|i3|u5|i8|u8|i13|u32|i32|i57|u62|i63|u63|i64"},
           {"<amount>",
            "-9..9|-300..300|-5000000000..5000000000|9223372036854775807|"
            "-9223372036854775808|4611686018427387904|-4611686018427387905"},
           {"<step>",
            "GET,<type>,<place>|SET,<type>,<place>,<amount>|"
            "INCRBY,<type>,<place>,<amount>|OVERFLOW,<overflow>"},
           {"<overflow>", "WRAP|SAT|FAIL"}}};
}

class Bitmaps : public DifferentialFixture<> {};

TEST_P(Bitmaps, Transcript) {
  expect_alike(kBitmapTranscript);
}

TEST_P(Bitmaps, RandomSequences) {
  for (const int protocol : {2, 3}) {
    EXPECT_TRUE(compare(bitmap_shapes().draw(protocol, 1200), protocol, protocol == 2 ? 1 : 50));
  }
}

TEST_P(Bitmaps, StringsOfSeveralPieces) {
  const Shapes shapes{{"BITOP AND|OR|XOR <key> <key> <key> <key>?", "BITOP NOT <key> <key>",
                       "BITCOUNT <key> <index> <index> BIT", "BITPOS <key> 0|1 <index> -1 BIT",
                       "SET <key> bytes:524280..524296|bytes:0..1200000", "DEL|GET <key>",
                       "SETBIT <key> 0..9600000 1"},
                      {{"<key>", "a|b|c"}, {"<index>", "0..9|-9..-1|-9600000..9600000"}}};
  EXPECT_TRUE(compare(shapes.draw(1, 100), 2, 3));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, Bitmaps, testing::ValuesIn(fabrics()), fabric_label);

class SharedBitmaps : public FabricTest<2> {};

// The two sources always differ in every bit, and the target is one of them.
TEST_P(SharedBitmaps, BitopIsAtomic) {
  constexpr size_t kBytes = 600'000;
  const std::string low(kBytes, '\x0f');
  const std::string high(kBytes, '\xf0');
  RedisClient client = connect(0);
  ASSERT_EQ(client.call_with({"MSET", "a", low, "b", high}), kOk);
  auto swapping = std::async(std::launch::async, [&, other = connect(1)]() mutable {
    for (int i = 0; i < 10; ++i) {
      EXPECT_EQ(other.call_with({"MSET", "a", high, "b", low}), kOk);
      EXPECT_EQ(other.call_with({"MSET", "a", low, "b", high}), kOk);
      EXPECT_EQ(integer_of(other.call("BITCOUNT both")) % (kBytes * 8), 0U) << "a part was seen";
    }
  });
  do {
    ASSERT_EQ(integer_of(client.call("BITOP XOR both a b")), kBytes);
    ASSERT_EQ(integer_of(client.call("BITCOUNT both")), kBytes * 8);
  } while (swapping.wait_for(std::chrono::seconds(0)) != std::future_status::ready);
}

TEST_P(SharedBitmaps, HugeOffsetsAreServedOrRefused) {
  RedisClient client = connect();
  ASSERT_EQ(client.call("SETBIT k 9 1"), ":0\r\n");
  EXPECT_EQ(client.call("BITFIELD k GET u16 0 GET i64 4294967295"), "*2\r\n:64\r\n:0\r\n");
  EXPECT_EQ(client.call("BITFIELD k SET u8 0 1 SET u2 4294967295 1"),
            "-ERR string exceeds maximum allowed size (proto-max-bulk-len)\r\n");
  EXPECT_EQ(client.call("BITFIELD k GET u8 #2305843009213693952"),
            "-ERR bit offset is not an integer or out of range\r\n");
  EXPECT_EQ(text_of(client.call("GET k")), std::string("\0\x40", 2));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SharedBitmaps, testing::ValuesIn(fabrics()), fabric_label);

TEST(BitmapPadding, ThatDoesNotFitThePoolChangesNothing) {
  const LocalCluster small({.memory = "16mb"});
  RedisClient client(small.port());
  ASSERT_EQ(client.call("SET k abc"), kOk);
  EXPECT_TRUE(client.call("SETBIT k 4294967295 1").starts_with("-OOM"));
  EXPECT_TRUE(client.call("BITFIELD k SET u8 0 1 SET u8 4294967288 1").starts_with("-OOM"));
  EXPECT_EQ(text_of(client.call("GET k")), "abc");
}

}  // namespace
}  // namespace fusee::test
