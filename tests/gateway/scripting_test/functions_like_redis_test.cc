#include "gateway/scripting/function_payload.h"
#include "tests/gateway/differential_fixture.h"

namespace fusee::test {
namespace {

std::string library_named(const std::string& name, const std::string& function) {
  return "#!lua name=" + name + "\nredis.register_function('" + function +
         "', function() return '" + name + "' end)";
}

using FunctionsLikeRedis = DifferentialFixture<>;

TEST_P(FunctionsLikeRedis, Commands) {
  expect_alike(R"lua(
    FUNCTION FLUSH; FUNCTION FLUSH SYNC; FUNCTION FLUSH x; FUNCTION FLUSH SYNC x; FUNCTION KILL
    FUNCTION STATS; FUNCTION LIST; FUNCTION DUMP; FCALL f x; FUNCTION DELETE a
    FUNCTION LOAD "#!lua name=a\nredis.register_function('f', function(k, a) return {k, a} end)"
    FCALL f 1 k a; FCALL F 0; FCALL f x; FCALL f -1; FCALL f 1; FCALL_RO f 0; FLUSHALL; FCALL f 0
    FUNCTION LOAD "#!lua name=a\nsyntax error"; FUNCTION LOAD x "#!lua name=a\n"
    FUNCTION LOAD REPLACE "#!lua name=a\nsyntax error"; FCALL f 0
    FUNCTION LOAD "#!lua name=b\nredis.register_function('F', function() end)"
    FUNCTION LOAD REPLACE "#!LUA NAME=a\nredis.register_function{function_name='g', description='d', flags={'no-writes', 'ALLOW-OOM'}, callback=function(k) return redis.call('set', k[1], 1) end}"
    FCALL f 0; FCALL g 1 k; FCALL_RO g 1 k; FUNCTION STATS; FUNCTION LIST WITHCODE; FUNCTION DUMP
    FUNCTION LIST LIBRARYNAME A*; FUNCTION LIST LIBRARYNAME b; FUNCTION LIST LIBRARYNAME
    FUNCTION LIST WITHCODE WITHCODE; FUNCTION DELETE A; FUNCTION DELETE a; FCALL g 0
    FUNCTION LOAD "#!lua name=c\nredis.register_function('h', function() return KEYS end)"; FCALL h 0
    FUNCTION LOAD "#!lua name=d\nlocal r = redis r.register_function('i', function() r.register_function('j', r.log) end)"
    FCALL i 0; FUNCTION RESTORE x; FUNCTION RESTORE x y; FUNCTION RESTORE x FLUSH y)lua");
}

TEST_P(FunctionsLikeRedis, WrongLibraries) {
  std::vector<Args> requests{{"FUNCTION", "FLUSH"}};
  for (const char* source :
       {"return", "#!lua name=a", "#!lua\n", "#!js name=a\n", "#!lua x\n", "#!lua name=\n",
        "#!lua name=a-b\n", "#!lua name=a name=b\n", "#!lua name='a\n", "#!lua name=a\n"}) {
    requests.push_back({"FUNCTION", "LOAD", source});
  }
  for (const std::string code : {"r()",
                                 "r(1)",
                                 "r('f', 1)",
                                 "r({}, f)",
                                 "r('f', f, 1)",
                                 "r('a-b', f)",
                                 "r('f', f) r('f', f)",
                                 "r{}",
                                 "r{function_name = 'f'}",
                                 "r{function_name = {}}",
                                 "r{callback = 1}",
                                 "r{x = 1}",
                                 "r{[{}] = 1}",
                                 "r{description = {}}",
                                 "r{flags = 1}",
                                 "r{flags = {'x'}}",
                                 "r{flags = {{}}}",
                                 "redis.call('ping')",
                                 "math.random()",
                                 "global = 1",
                                 "redis.log = 1",
                                 "f = f + 1"}) {
    requests.push_back(
        {"FUNCTION", "LOAD",
         "#!lua name=a\nlocal r, f = redis.register_function, function() end " + code});
  }
  requests.push_back({"FUNCTION", "LIST"});
  EXPECT_TRUE(compare(requests, 2, 1));
}

TEST_P(FunctionsLikeRedis, PayloadsGoBothWays) {
  RedisClient ours = connect();
  RedisClient redis(oracle_.port());
  std::string noise = "--";
  for (uint32_t state = 1; noise.size() < 70'000; state = state * 1'103'515'245 + 12'345) {
    noise += static_cast<char>(' ' + (state >> 16) % 90);
  }
  for (RedisClient* from : {&ours, &redis}) {
    RedisClient& to = from == &ours ? redis : ours;
    from->call("FUNCTION FLUSH");
    from->call_with({"FUNCTION", "LOAD", library_named("plain", "f") + noise});
    from->call_with({"FUNCTION", "LOAD", library_named("packed", "g") + std::string(20'000, ' ')});
    const std::string payload = text_of(from->call("FUNCTION DUMP"));
    EXPECT_EQ(to.call_with({"FUNCTION", "RESTORE", payload, "FLUSH"}), kOk);
    EXPECT_TRUE(answer_alike(ours, redis, requests_of(R"(
      FCALL f 0; FCALL g 0; FUNCTION STATS
      FUNCTION LIST WITHCODE LIBRARYNAME plain; FUNCTION LIST WITHCODE LIBRARYNAME packed)"),
                             1));
  }
}

TEST_P(FunctionsLikeRedis, RestoreTakesAllOrNothing) {
  const auto restore = [](const Args& sources, const char* policy) {
    return Args{"FUNCTION", "RESTORE", make_function_payload(sources), policy};
  };
  Args damaged = restore({library_named("b", "g")}, "FLUSH");
  damaged[2][5] ^= 1;
  std::vector<Args> requests{{"FUNCTION", "FLUSH"}};
  for (const Args& request :
       {restore({library_named("a", "f")}, "APPEND"),
        restore({library_named("b", "g"), library_named("a", "h")}, "APPEND"),
        restore({library_named("b", "f")}, "REPLACE"),
        restore({library_named("b", "g"), "#!lua name=c\n+"}, "FLUSH"), damaged,
        restore({library_named("a", "g"), library_named("b", "f")}, "REPLACE"),
        restore({library_named("c", "f")}, "FLUSH"), restore({}, "FLUSH")}) {
    requests.insert(requests.end(),
                    {request, {"FCALL", "f", "0"}, {"FCALL", "g", "0"}, {"FUNCTION", "STATS"}});
  }
  EXPECT_TRUE(compare(requests, 2, 1));
}

INSTANTIATE_TEST_SUITE_P(Fabrics, FunctionsLikeRedis, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
