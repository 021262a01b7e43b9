// SORT and SORT_RO, compared with Redis.

#include <array>

#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"

namespace fusee::test {
namespace {

class SortLikeRedis : public DifferentialFixture<> {};

TEST_P(SortLikeRedis, NumbersAndText) {
  expect_alike(R"(
rpush l 3 10 -1.5 2e1 "" " 4" 03 inf 0x2; sort l; sort l desc; sort l alpha; sort_ro l alpha desc
sort l limit 2 3; sort l limit -5 2; sort l limit 7 -1; sort l limit 9 1; sort l limit 0 0
sort l desc asc limit 1 9223372036854775807; sort l limit 9223372036854775807 9223372036854775807
sort l limit 1; sort l limit x 1; sort l by; sort l x; sort_ro l store d; sort no; rpush bad 1 x
sort bad; sort bad limit 0 0; sort bad store l; llen l; rpush nan nan; sort nan
rpush c "a\x00b" "a\x00a" "\xff" B; sort c alpha; sort c alpha store d; lrange d 0 -1
sadd s 5 -3 12; sort s desc; zadd z 1 9 2 4 3 7; sort z; set k v; sort k; hset h f v; sort h
rpush big 1e999; sort big; zadd resets-errno-in-redis 1 a)");
}

TEST_P(SortLikeRedis, WithoutSorting) {
  expect_alike(R"(
rpush l c a b; sort l by nosort; sort l by nosort desc limit 1 5; sort l by "#" by w*
zadd z 1 c 2 a 3 b; sort z by no; sort z by no desc limit 0 2; sort z by no limit 3 1
sadd s 10 9 100; sort s by no desc; sort s by no limit 1 1; sort s by no store d; lrange d 0 -1
sort s by no desc store d; lrange d 0 -1)");
}

TEST_P(SortLikeRedis, Patterns) {
  expect_alike(R"(
rpush l a b c d; mset wa 3 wb 1 wc 2 a! x c! "" "a->" arrow "a**" star; hset ha f 2 g p
hset hb f 1; hset hd f -1 g q; rpush wd list; sort l by w*; sort l by w* alpha desc
sort l by h*->f get # get h*->g get *! get w* get plain get h* get w*->f get *-> get ***
sort l by none*; sort l by none* alpha; sort l by none* desc; sort l by *!; sort l by h*->g
sort l by h*->g alpha; sort l by w* limit 1 2 get # get #; set d v ex 1000
sort l by w* get *! store d; lrange d 0 -1; ttl d; sort l alpha desc store l; lrange l 0 -1
sort no store d; exists d; sort l by w* get w* store wa; lrange wa 0 -1
command getkeys sort l by w* get store store d; command getkeysandflags sort l store d store e
command getkeys sort_ro l by w*; command getkeys sort l limit store x)");
}

// None of these leaves the order to chance, as ties under BY with ALPHA would.
constexpr auto kSortShapes = std::to_array<std::string_view>({
    "RPUSH,l|SADD,s <item>+",
    "ZADD z <integer>,<item>+",
    "MSET <weight>,<integer>+",
    "HSET <weight> f <integer>",
    "DEL l|s|z",
    "SORT|SORT_RO l|s|z ALPHA|BY,w*|BY,w*->f? DESC? LIMIT,<index>,<index>? GET,w*? GET,#?",
    "SORT l|s|z ALPHA|BY,w*|BY,nosort? DESC? LIMIT,<index>,<index>? GET,w*->f? STORE d",
    "SORT l|z BY nosort DESC? LIMIT,<index>,<index>? GET,w*?",
    "LRANGE d 0 -1",
});

std::optional<std::string> draw_sort_word(std::string_view word, std::mt19937_64& random) {
  if (word != "<item>" && word != "<weight>") return std::nullopt;
  return (word == "<weight>" ? "w" : "") + std::to_string(random() % 900);
}

TEST_P(SortLikeRedis, RandomSequences) {
  for (const int protocol : {2, 3}) {
    const auto requests = random_requests(kSortShapes, draw_sort_word, protocol, 400);
    EXPECT_TRUE(compare(requests, protocol, protocol == 2 ? 1 : 20)) << "RESP" << protocol;
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SortLikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
