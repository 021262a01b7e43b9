#include "tests/gateway/differential_fixture.h"

namespace fusee::test {
namespace {

class AclLikeRedis : public DifferentialFixture<1> {
 protected:
  // Each run starts and ends with the default user alone, and open.
  void expect_alike_then_tidy(const std::string& transcript) {
    expect_alike(transcript + R"(
auth default any; acl deluser u v; acl log reset)");
  }
};

TEST_P(AclLikeRedis, RulesAreReadAndDescribed) {
  std::string transcript = "acl list; acl getuser default; acl getuser u; acl cat; acl whoami\n";
  for (const char* rules :
       {"", "on nopass", "ON >a >b >a <b", "nopass >a", ">a resetpass", "reset",
        "skip-sanitize-payload",
        "'#2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b' >secret",
        ">secret !2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b", "+get",
        "+@all -get", "allcommands nocommands", "+@READ +GET", "+@read +@string -get +get",
        "+@hash -hdel", "+@all -@list", "+@all -@sortedset +zadd", "+client -client|kill",
        "+@all -client +client|id", "+acl|whoami", "+select|1 +select|2", "+select|1 +select",
        "+@all -select +select|0", "+@all -migrate", "+@all -cluster|reset", "+cluster|slots",
        "+cluster|slots -cluster", "~a %R~b %W~b %w~c %RW~d", "~a allkeys", "~a resetkeys ~b",
        "%R~*", "%R", "&a &b* &a", "&a allchannels", "allchannels resetchannels",
        "(+get ~k) (allchannels) ()", "'(+get ~k)' clearselectors", "'' on",
        // These are refused.
        "+client|foo", "-cluster|foo", "+client|id|x", "-select|1", "+select|", "+foo|bar", "+foo",
        "+@foo", "allkeys ~a", "allchannels &a", "%X~a", "%~a", "(on)", "(+get", "on foo", "'~a b'",
        "+"}) {
    transcript +=
        std::string("acl setuser u ") + rules + "; acl getuser u; acl list; acl deluser u\n";
  }
  expect_alike_then_tidy(transcript + R"(
acl setuser u on; acl setuser u off +get foo; acl getuser u; acl users; acl deluser u u none
acl setuser "a b"; acl deluser default; acl cat foo; acl cat a b; acl genpass 0; acl genpass 4097
acl genpass x; acl log x; acl log 1 2; acl log 0; acl log -1; acl load; acl save; acl foo; acl
config rewrite; config set acl-pubsub-default x; config set acl-pubsub-default allchannels
acl setuser v (+get); acl getuser v; config set acl-pubsub-default resetchannels; acl list)");
}

TEST_P(AclLikeRedis, CommandsKeysAndChannelsAreChecked) {
  const std::string requests = R"(
get r1; get w1; get x; set r1 v; set w1 v; set w1 v get; set b1 v get; strlen w1; strlen x
mget r1 b1 x; exists r1 w1; del r1; lpush w2 a; lpop w2; copy r1 w3; copy w1 b3; rename b1 w1
bitfield r1 get u8 0; bitfield r1 set u8 0 1; zunionstore w4 2 r4 b4; zunionstore w4 2 r4 w5
xread streams r5 w5 0 0; lmpop 2 b6 r6 left; georadius r7 0 0 1 m store r8; object encoding x
sort r9 store w9; sort r9 store r8; sort r9 by nosort; sort r9 by r*; sort_ro r9 get #
watch x; unwatch; blpop r1 0.001; select 1; select 0; client getname; client setname a; echo a
publish news.1 a; publish other a; spublish news.1 a; spublish other a; subscribe news.1 other
psubscribe news.1*; ssubscribe other; dbsize; eval "return 1" 1 r1; eval_ro "return 1" 1 r1)";
  std::string transcript;
  for (const char* rules :
       {"+@all %R~r* %W~w* ~b* &news.*", "+@read +select|0 +client|getname allkeys",
        "+@all -@write -@pubsub -client|setname %R~*",
        "+get ~r* (+set +mget ~w* ~r*) (+publish &other)"}) {
    transcript += std::string("acl setuser u reset on >p ") + rules + "; auth u p" + requests +
                  "\nauth default any\n";
    for (const Args& request : requests_of(requests)) {
      transcript += "acl dryrun u";
      for (const std::string& word : request) transcript += " '" + word + "'";
      transcript += '\n';
    }
  }
  expect_alike_then_tidy(transcript + "acl dryrun x get; acl dryrun u foo; acl dryrun u get");
}

TEST_P(AclLikeRedis, TransactionsAndScriptsAreChecked) {
  expect_alike_then_tidy(R"~(
acl setuser u on nopass +@all -incr ~a &c; auth u any
multi; set a 1; set b 1; exec; get a; multi; incr a; discard; multi; set a 2; exec
eval "return redis.call('get', 'a')" 0; eval "return redis.call('get', 'b')" 0
eval "return redis.pcall('incr', 'a')" 0; eval "return redis.pcall('publish', 'd', 1)" 0
eval "return redis.pcall('sort', 'a', 'get', '*')" 0
eval "return {redis.acl_check_cmd('get', 'a'), redis.acl_check_cmd('get', 'b')}" 0
multi; eval "return redis.call('set', 'b', 1)" 0; exec
acl setuser u -cluster +cluster|slots; cluster slots
acl setuser u -exec; multi; set a 3; exec; get a; exec)~");
}

TEST_P(AclLikeRedis, LoggingIn) {
  expect_alike_then_tidy(R"(
auth x; config set requirepass secret; config get requirepass; acl getuser default; ping; reset
ping; get a; get; foo; multi; exec; hello; hello 3; hello 4; auth wrong; auth default wrong
hello 3 auth default wrong; auth none secret; auth a b c; ping; hello 3 auth default secret; ping
auth wrong; acl whoami; acl setuser u >p +@all; auth u p; acl setuser u on; auth u p; acl whoami
acl setuser u off; ping; reset; acl whoami; auth secret; acl whoami; config set requirepass ""
acl list; reset; ping)");
}

INSTANTIATE_TEST_SUITE_P(Fabrics, AclLikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
