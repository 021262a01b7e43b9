// Sorted sets, compared with Redis.

#include <algorithm>
#include <array>

#include "gateway/text/ascii.h"
#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/random_commands.h"

namespace fusee::test {
namespace {

// A scan of a tree has its own order.
bool scanned_alike(const Args& request, const std::string& ours, const std::string& theirs) {
  if (!is_keyword(request[0], "zscan") || ours[0] != '*' || theirs[0] != '*') return false;
  const auto in_order = [](const std::string& reply) {
    const Args parts = elements_of(reply);
    const Args found = elements_of(parts.at(1));
    Args pairs{parts.at(0)};
    for (size_t i = 0; i < found.size(); i += 2) pairs.push_back(found[i] + found.at(i + 1));
    std::ranges::sort(pairs);
    return pairs;
  };
  return in_order(ours) == in_order(theirs);
}

class SortedSetsLikeRedis : public DifferentialFixture<> {
 protected:
  void expect_alike_in_both_forms(const std::string& transcript) {
    expect_alike("config set zset-max-listpack-entries 0;" + transcript, scanned_alike);
    expect_alike("config set zset-max-listpack-entries 128;" + transcript);
  }
};

TEST_P(SortedSetsLikeRedis, Adding) {
  expect_alike_in_both_forms(R"(
zadd z 1 a 2 b 1 c; zadd z 3 a 2 b 4 d; zadd z ch 5 a 2 b 0 e; zadd z nx 9 a 9 f; zadd z xx 7 a 7 g
zadd z gt ch 1 a 8 b 1 h; zadd z lt ch 1 a 9 b 1 i; zadd z 1 j 2 j 1 j; zrange z 0 -1 withscores
zadd no xx 1 a; zadd no xx incr 1 a; exists no; zadd z incr 1.5 a; zadd z incr nx 1 a
zadd z incr gt -1 a; zadd z incr lt -1 a; zadd z incr gt 0 a; zadd z incr 0 a; zincrby z 2 new
zadd z nx xx 1 a; zadd z nx gt 1 a; zadd z lt gt 1 a; zadd z incr 1 a 2 b; zadd z nx ch
zadd z 1 a 2
zadd z 1 p x q; zadd z nan p; zadd z 1e400 p; zadd z 1e-400 p; zadd z " 1" p; zadd z "" p
zadd z "1 " p; zadd z "1\x00" p; zscore z p; zincrby z nx a; zincrby z x a; zadd z inf p -inf q
zincrby z -inf p; zadd z incr inf q; zincrby z inf p; zmscore z p q none; zmscore no a b; zcard z
zadd z 0x10 r 5e-324 s 0.1 t 1e17 u 4611686018427387904 v 5e18 w -0 x; zrange z 0 -1 withscores
zscan z 0 match [u-x] count 1000; zscan z x; zscan z 0 count 0; zscan no 0; zincrby y -0 a
zscore y a; zadd y 0 a; zadd y 0 b -0 c 0 d; zrange y 0 -1 withscores; zcount y -0 0
zrank z a; zrevrank z a; zrank z none; zrank no a; zrem z a none a; zrem no a; zrem y a b c d
exists y; expire z 1000; zadd z 1 k; zrem z k; ttl z; type z; object encoding z)");
}

TEST_P(SortedSetsLikeRedis, RangesByRankAndScore) {
  expect_alike_in_both_forms(R"(
zadd z -inf low 1 a 2 b 2 c 3 d inf high; zrange z 1 -2; zrange z -100 100 withscores; zrange z 3 1
zrange z 0 1 rev; zrevrange z -2 -1 withscores; zrange z 0 x; zrange z 0 -1 limit 0 1
zrange z 0 -1 limit 2 -1; zrange z 0 1 rev rev; zrevrange z 0 1 rev; zrange z 0 1 byscore bylex
zrange z -9223372036854775808 9223372036854775807; zrange z (1 3 byscore withscores
zrange z 3 (1 byscore rev; zrangebyscore z -inf +inf; zrangebyscore z (-inf (inf
zrangebyscore z inf inf; zrangebyscore z (2 2; zrangebyscore z 3 1; zrangebyscore z "" " 2"
zrangebyscore z ( 1e999; zrangebyscore z nan 1; zrangebyscore z 1 x; zrangebyscore no 1 [2
zrangebyscore z 1 3 limit 1 2; zrangebyscore z 1 3 limit -1 2; zrangebyscore z 1 3 limit 1 -5
zrangebyscore z 1 3 limit 0 0; zrangebyscore z 1 3 limit 9 1; zrangebyscore z 1 3 limit 1
zrevrangebyscore z 3 1 limit 1 9223372036854775807 withscores; zrangebyscore z 1 3 byscore
zcount z 2 2; zcount z (1 inf; zcount z 1 x; zcount no 1 2; zrangestore d z 2 3 byscore
zrange d 0 -1 withscores; zrangestore d z 0 1 withscores; zrangestore z z 0 -2 rev; zrange z 0 -1
zrangestore d no 0 -1; exists d; zremrangebyscore z (1 2; zremrangebyscore z x 2
zremrangebyrank z 5 9; zremrangebyrank z -1 -1; zremrangebyrank z x 1; zrange z 0 -1
zremrangebyrank z 0 -1; exists z; zremrangebyscore z 0 1)");
}

TEST_P(SortedSetsLikeRedis, RangesByName) {
  expect_alike_in_both_forms(R"(
zadd z 0 "" 0 a 0 aa 0 b 0 "b\x00" 0 "\xff" 0 "\xff\xff"; zrangebylex z - +; zrangebylex z + -
zrangebylex z - -; zrangebylex z + +; zrangebylex z [ [; zrangebylex z ( (b; zrangebylex z [a [b
zrangebylex z (b "[\xff"; zrangebylex z (a (a; zrevrangebylex z (b [a; zrangebylex z a b
zrangebylex z "" +; zrangebylex z -a +; zrangebylex z "-\x00a" +; zrangebylex z - + withscores
zrevrangebylex z + - limit 1 2; zrange z [b - bylex rev limit 1 1; zlexcount z [a (b
zlexcount z a +; zrangestore d z [a [b bylex; zremrangebylex z (a [b; zremrangebylex z x +
zrange z 0 -1; zremrangebylex z - +; exists z; zadd r 1 a 2 b 3 c 4 d; zrangebylex r (a [c
zrevrangebylex r (d [b; zlexcount r [b +)");
}

TEST_P(SortedSetsLikeRedis, Pops) {
  expect_alike_in_both_forms(R"(
zadd z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h 9 i; zpopmin z; zpopmax z; zpopmin z 0; zpopmin z 1
zpopmax z 2; zpopmin z -1; zpopmin z x; zpopmin z 1 1; zpopmin no; zpopmax no 1; zmpop 1 no min
zmpop 2 no z max; zmpop 0 z min; zmpop 2 z min; zmpop 1 z left; zmpop 1 z min count 0
zmpop 1 z min count 1 count 1; zmpop 1 z min count 9223372036854775807; exists z
zadd z 1 a 2 b 3 c 4 d 5 e; bzpopmin no z 0; bzpopmax z no 0.5; bzmpop 0 2 no z min count 2
bzpopmin z -1; bzpopmin z x; bzmpop x 0 z min; bzmpop x 1 z min; bzpopmin no 0.001
bzmpop 0.001 1 no max; zrandmember z; zrandmember z -2 withscores; zrandmember z 5 withscores
zrandmember z 0; zrandmember no; zrandmember no 1; zrandmember z 1 x; zrandmember z x
zrandmember z -9223372036854775808; zrandmember z -9223372036854775807 withscores)");
}

TEST_P(SortedSetsLikeRedis, UnionsIntersectionsAndDifferences) {
  expect_alike_in_both_forms(R"(
zadd a 1 x 2 y inf i 0 o; zadd b 10 y 20 z -inf i; sadd s y z 5; zunion 2 a b withscores
zunion 3 a b s weights 2 0.1 -1 withscores; zunion 2 a b aggregate min withscores
zunion 2 a a weights 0 inf withscores; zunion 1 a weights -1 withscores; zunion 2 no none
zinter 2 a b withscores; zinter 3 a b s aggregate max withscores; zinter 2 a no
zinter 2 a b weights 0 1 withscores; zinter 2 a b weights 0 1 aggregate min withscores
zinter 2 a a withscores; zdiff 2 a b withscores; zdiff 2 s a withscores; zdiff 2 a a; zdiff 1 no
zdiff 2 a b weights 1 1; zdiff 2 a b aggregate sum; zunion 0 a; zinterstore d -1 a; zunion x a
zunion 3 a b; zunion 9223372036854775807 a; zunion 2 a b weights 1; zunion 2 a b weights 1 nan
zunion 1 a aggregate avg; zunion 1 a limit 1; zunionstore d 1 a withscores; set d v ex 1000
zunionstore d 2 a s; ttl d; zrange d 0 -1 withscores; zinterstore d 2 d b weights 2 3
zrange d 0 -1 withscores; zdiffstore d 2 d b; exists d; zintercard 2 a b; zintercard 2 a b limit 1
zintercard 2 a b limit 0; zintercard 1 a limit -1; zintercard 0 a; zintercard 1 a withscores)");
}

TEST_P(SortedSetsLikeRedis, OtherTypes) {
  expect_alike_in_both_forms(R"(
set k v; zadd z 1 a; zadd k 1 a; zadd k x a; zincrby k 1 a; zrem k a; zcard k; zscore k a
zmscore k a; zrank k a; zcount k 0 1; zlexcount k - +; zrange k 0 1; zrange k x 1; zpopmin k 0
zrangestore z k 0 1; zremrangebyrank k 0 1; zmpop 2 k z min; bzpopmin k z 0; bzmpop 0 2 k z min
zrandmember k; zscan k 0; zunion 2 z k x; zinterstore z 2 no k; zdiff 2 no k; get z; sadd z a
sunion z; zrange z 0 -1; zrangestore k z 0 1; type k)");
}

TEST_P(SortedSetsLikeRedis, RangesByNameInASmallSetWithMixedScores) {
  expect_alike(R"(
zadd z 1 c 2 f 3 a 4 h 5 d; zrangebylex z (e +; zrangebylex z [b [g; zrevrangebylex z [g [b
zrevrangebylex z (b -; zlexcount z [d +; zremrangebylex z [e +; zremrangebylex z [d [f; zcard z)");
}

TEST_P(SortedSetsLikeRedis, LeavingThePackedForm) {
  expect_alike(R"(
config set zset-max-listpack-entries 3 zset-max-ziplist-value 4; zadd z 1 a 2 b 3 four; zadd z 4 a
object encoding z; zadd z 5 c; object encoding z; zrem z a b c; object encoding z; zadd y 1 fives
object encoding y; zunionstore d 1 z; object encoding d; zrangestore d y 0 0; object encoding d
zadd x 1 a 2 b 3 c; config set zset-max-listpack-entries 1; zincrby x 5 a; object encoding x
zadd x -0 d; object encoding x; zrange x 0 -1 withscores
config set zset-max-listpack-entries 128 zset-max-listpack-value 64)");
}

TEST_P(SortedSetsLikeRedis, StoresKeepTheSignsOfZeros) {
  expect_alike(R"(
config set zset-max-listpack-entries 2; zadd z 1 x 2 y 3 z -0 a -0 b -0 c; zunionstore d 1 z
zrange d 0 -1 withscores; zinterstore d 1 z weights -0; zrange d 0 -1 withscores
zrangestore d z 0 -1; zrange d 0 -1 withscores; zrangestore d z 0 1; zrange d 0 -1 withscores
zrangestore d z 1 0 byscore rev; zrange d 0 -1 withscores
config set zset-max-listpack-entries 128)");
}

// All the scores in <flat> are equal.
constexpr auto kSortedSetShapes = std::to_array<std::string_view>({
    "ZADD <zset> <score>,<member>+",
    "ZADD <zset> NX|XX? GT|LT? CH? <score>,<member>+",
    "ZADD <zset> NX|XX? GT|LT? INCR <score> <member>",
    "ZINCRBY <zset> <score> <member>",
    "ZADD <flat> 7,<member>+",
    "SADD s <member>+",
    "ZREM|ZMSCORE <zset>|<flat> <member>+",
    "ZSCORE <zset> <member>",
    "ZRANK|ZREVRANK <zset>|<flat> <member>",
    "ZCARD|OBJECT,ENCODING <zset>|<flat>",
    "ZRANGE <zset> <index> <index> REV? WITHSCORES?",
    "ZREVRANGE|ZREMRANGEBYRANK <zset> <index> <index>",
    "ZRANGE <zset> <bound> <bound> BYSCORE REV? LIMIT,<index>,<index>? WITHSCORES?",
    "ZRANGEBYSCORE|ZREVRANGEBYSCORE <zset> <bound> <bound> WITHSCORES? LIMIT,<index>,<index>?",
    "ZCOUNT|ZREMRANGEBYSCORE <zset> <bound> <bound>",
    "ZRANGE <flat> <name> <name> BYLEX REV? LIMIT,<index>,<index>?",
    "ZRANGEBYLEX|ZREVRANGEBYLEX <flat> <name> <name> LIMIT,<index>,<index>?",
    "ZLEXCOUNT|ZREMRANGEBYLEX <flat> <name> <name>",
    "ZRANGESTORE <zset> <zset>,<index>,<index>|<zset>,<bound>,<bound>,BYSCORE REV?",
    "ZRANGESTORE <flat> <flat> <name> <name> BYLEX REV? LIMIT,<index>,<index>?",
    "ZPOPMIN|ZPOPMAX <zset> <index>?",
    "ZMPOP 2 <zset> <zset> MIN|MAX COUNT,<index>?",
    "ZSCAN <zset> 0 COUNT 100000 MATCH,<pattern>?",
    "ZUNION|ZINTER|ZUNIONSTORE,<zset>|ZINTERSTORE,<zset> 3 <zset> <operand> <operand> "
    "WEIGHTS,<score>,<score>,<score>? AGGREGATE,SUM|AGGREGATE,MIN|AGGREGATE,MAX?",
    "ZUNION|ZINTER|ZDIFF 3 <operand> <operand> <operand> WITHSCORES",
    "ZDIFF|ZDIFFSTORE,<zset> 2 <operand> <operand>",
    "ZINTERCARD 2 <operand> <operand> LIMIT,<index>?",
    "RENAME,<zset>,<zset>|COPY,<zset>,<zset>,REPLACE|DEL,<operand>",
});

std::optional<std::string> draw_sorted_set_word(std::string_view word, std::mt19937_64& random) {
  const auto one_of = [&](std::string_view line) {
    const Args choices = args_of(line);
    return choices[random() % choices.size()];
  };
  const auto score = [&]() -> std::string {
    if (random() % 12 == 0) return one_of("inf -inf 0 -0 1e308 -1e308 5e-324 1e17 0.1");
    return std::to_string(static_cast<int>(random() % 60) - 20) + (random() % 3 == 0 ? ".3" : "");
  };
  if (word == "<zset>") return one_of("z1 z2 z3");
  if (word == "<flat>") return one_of("f1 f2");
  if (word == "<operand>") return one_of("z1 z2 z3 f1 s");
  if (word == "<score>") return score();
  if (word == "<bound>") return one_of("'' (") + score();
  if (word != "<name>") return std::nullopt;
  if (random() % 4 == 0) return one_of("- +");
  const std::string kind = one_of("[ (");
  if (random() % 8 == 0) return kind + std::string(random() % 2 == 0 ? 208 : 5000, 'm') + "a";
  return kind + (random() % 2 == 0 ? one_of("'' a ab c") : std::to_string(random() % 1000));
}

TEST_P(SortedSetsLikeRedis, RandomSequences) {
  uint64_t seed = 0;
  for (const size_t depth : {1, 30}) {
    for (const int protocol : {2, 3}) {
      auto requests = random_requests(kSortedSetShapes, draw_sorted_set_word, ++seed, 1200);
      // Redis 7.0 lacks ZRANK's option, so it has another error for a word in its place.
      std::erase_if(requests, [](const Args& request) {
        const std::string name = lower_case(request[0]);
        return (name == "zrank" || name == "zrevrank") && request.size() == 4;
      });
      for (const char* key : {"z1", "z2", "z3", "f1", "f2"}) {
        requests.push_back({"ZRANGE", key, "0", "-1", "WITHSCORES"});
      }
      EXPECT_TRUE(compare(requests, protocol, depth, scanned_alike)) << "seed " << seed;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, SortedSetsLikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
