#include "tests/gateway/extra_gateway.h"
#include "tests/gateway/fabric_test.h"
#include "tests/support/wait_until.h"

namespace fusee::test {
namespace {

class ScriptLimits : public FabricTest<1> {
 protected:
  void SetUp() override {
    FabricTest::SetUp();
    set_limits("60000", "16mb");
  }

  void set_limits(const std::string& time_ms, const std::string& memory) {
    ASSERT_EQ(client_.call_with(
                  {"CONFIG", "SET", "script-time-limit", time_ms, "script-memory-limit", memory}),
              kOk);
  }

  std::string eval(const std::string& script) { return client_.call_with({"EVAL", script, "0"}); }

  void expect_error(const std::string& script, std::string_view text) {
    const std::string reply = eval(script);
    EXPECT_TRUE(reply.starts_with('-') && reply.find(text) != std::string::npos)
        << script << " gave " << reply.substr(0, 200);
  }

  void expect_rolled_back(const std::string& script, std::string_view text) {
    expect_error("redis.call('set', 'written', 1) " + script, text);
    EXPECT_EQ(client_.call("GET written"), kNil) << script;
  }

  RedisClient client_ = connect();
};

TEST_P(ScriptLimits, AHandlerOfACoroutinesErrorCanBeStopped) {
  expect_rolled_back(
      "xpcall(coroutine.wrap(function() error('x') end), function() string.rep('x', 2^30) end)",
      "script-memory-limit");
}

TEST_P(ScriptLimits, MemoryThatLuaDoesNotSeeComingIsLimitedToo) {
  for (const std::string script : {"local a, keep = {}, {} for i = 1, 7000 do a[i] = i end local "
                                   "function f(...) coroutine.yield() return ... end "
                                   "while true do local c = coroutine.create(f) keep[#keep + 1] = "
                                   "c coroutine.resume(c, unpack(a)) end",
                                   "local s, t = string.rep('x', 1e6), {} for i = 1, 7000 do t[i] "
                                   "= s end redis.call('exists', unpack(t))",
                                   "cjson.encode(string.rep('\\0', 3e6))"}) {
    expect_rolled_back(script, "script-memory-limit");
  }
}

TEST_P(ScriptLimits, ALibraryThatWasCutOffStartsAfresh) {
  client_.call_with({"FUNCTION", "LOAD", "REPLACE", R"(#!lua name=lazy
local table_of_two
redis.register_function('lazy', function(_, args)
  if not table_of_two then
    table_of_two = {1}
    string.rep('x', tonumber(args[1]))
    table_of_two[2] = 2
  end
  return #table_of_two
end))"});
  EXPECT_EQ(client_.call("FCALL lazy 0 1000000000").front(), '-');
  EXPECT_EQ(client_.call("FCALL lazy 0 1"), ":2\r\n");
}

TEST_P(ScriptLimits, EveryEndlessLoopEndsAtTheTimeLimit) {
  set_limits("30", "1gb");
  for (const std::string loop : {
           "spin()",
           "while true do pcall(spin) end",
           "while true do xpcall(spin, spin) end",
           "xpcall(error, spin)",
           "while true do coroutine.resume(coroutine.create(spin)) end",
           "local function f(n) for _ = 1, n do coroutine.wrap(f)(n - 1) end end f(20)",
           "while true do redis.pcall('incr', 'n') end",
           "load(math.random)",
           "loadstring('local x return ' .. string.rep('x or ', 1e6) .. 'x')",
           "error(setmetatable({}, {__index = spin})[1])",
           "('a'):rep(40):find(('a*'):rep(40) .. 'b')",
           "('('):rep(1e6):gsub('%b()', '')",
           "for _ in ('a'):rep(1e6):gmatch('a-b') do end",
           "local s = ('x'):rep(1e7) while true do s:upper() end",
           "local s, t = ('x'):rep(4e6), {} for i = 1, 1e4 do t[i] = s end table.sort(t)",
           "local t = {} for i = 1, 60 do t = {t, t} end return t",
           "local t = {} for i = 1, 60 do t = {t, t} end cjson.encode(t)",
           "local t = {} for i = 1, 16 do t = {t, t, t, t, t, t} end cmsgpack.pack(t)",
       }) {
    expect_rolled_back("local function spin() while true do end end; " + loop, "script-time-limit");
  }
}

TEST_P(ScriptLimits, EveryGrowthEndsAtTheMemoryLimit) {
  for (const std::string growth : {
           "local t = {} for i = 1, 1e9 do t[i] = i end",
           "local s = 'x' while true do pcall(function() s = s .. s end) end",
           "pcall(string.rep, 'x', 2e9)",
           "local s = ('x'):rep(1e6) return {s, s, s, s, s, s, s, s, s, s, s, s, s, s, s, s, s}",
           "local t = {('x'):rep(1e6)} for i = 1, 9 do t = {t, t} end cjson.encode(t)",
           "local t = {('x'):rep(1e6)} for i = 1, 9 do t = {t, t} end cmsgpack.pack(t)",
           "cjson.encode_sparse_array(false, 0) cjson.encode({[2e9] = 1})",
           "cjson.decode('[' .. ('{},'):rep(1e6) .. '1]')",
           "local s = ('x'):rep(1e4) while true do redis.call('set', 'k', s) end",
           "redis.call('setrange', 'k', 1e4, 1) while 1 do redis.call('setrange', 'k', 0, 1) end",
           "redis.call('setrange', 'k', 2e7, 1) redis.call('get', 'k')",
       }) {
    expect_rolled_back(growth, "script-memory-limit");
  }
}

TEST_P(ScriptLimits, ALimitUndoesTheWholeMultiBlock) {
  set_limits("10", "16mb");
  const auto replies = client_.pipeline({{"MULTI"},
                                         {"SET", "written", "1"},
                                         {"EVAL", "while true do end", "0"},
                                         {"EXEC"},
                                         {"GET", "written"}});
  EXPECT_TRUE(replies[3].starts_with("-ERR the script ran for longer")) << replies[3];
  EXPECT_EQ(replies[4], kNil);
}

TEST_P(ScriptLimits, AnEndlessScriptLetsItsGatewayStop) {
  ExtraGateway gateway(cluster());
  RedisClient victim(gateway.port);
  victim.send(encode({"EVAL", "redis.log(redis.LOG_WARNING, 'be\\ngun') while true do end", "0"}));
  gateway.process.wait_for_output("Script: be?gun");
  EXPECT_EQ(gateway.process.stop(), 0);
}

TEST_P(ScriptLimits, FlagsDecideWhatRunsPastMaxmemory) {
  client_.call("SET k v");
  ASSERT_EQ(client_.call("CONFIG SET maxmemory 1"), kOk);
  EXPECT_TRUE(wait_until([&] { return client_.call("SET k v").starts_with("-OOM"); }));
  expect_error("redis.call('set', 'k', 1)", "OOM");
  expect_error("#!lua\nreturn 1", "OOM");
  EXPECT_EQ(eval("#!lua flags=no-writes\nreturn 1"), ":1\r\n");
  EXPECT_EQ(eval("#!lua flags=allow-oom\nreturn redis.call('set', 'k', 1)"), kOk);
  EXPECT_EQ(eval("redis.call('del', 'k') return redis.call('set', 'k', 1)"), kOk);
  EXPECT_EQ(client_.call("CONFIG SET maxmemory 0"), kOk);
}

TEST_P(ScriptLimits, GarbageDoesNotCount) {
  EXPECT_EQ(eval("local kept = ('x'):rep(5e6) collectgarbage('setpause', 10000) "
                 "for i = 1, 100 do local garbage = kept:sub(i, 1e6) end return #kept"),
            ":5000000\r\n");
}

TEST_P(ScriptLimits, RecursionIsBounded) {
  expect_error("local function f() ('a'):gsub('a', f) end f()", "C stack overflow");
  expect_error("local function f() coroutine.wrap(f)() end f()", "C stack overflow");
  expect_error("return " + std::string(100'000, '('), "too many syntax levels");
  expect_error("('a'):rep(1e5):find(('a?'):rep(1e5))", "pattern too complex");
  expect_error("cmsgpack.unpack(('\\145'):rep(1e5))", "stack overflow");
  expect_error("cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e5))", "too many nested");
  expect_error("table.insert({}, -2^31 + 1, 1)", "position out of bounds");
  EXPECT_TRUE(eval("local t = {} t[1] = t return t").ends_with("-ERR reached lua stack limit\r\n"));
}

TEST_P(ScriptLimits, NoScriptAffectsTheNext) {
  const std::string probe =
      "return {cjson.encode({{1/3}}), collectgarbage('setpause', 200), ARGV[1] == nil,"
      "redis.call('get', 'absent') == false, ('x'):len()}";
  const std::string before = eval(probe);
  for (const char* change :
       {"cjson.encode_number_precision(2)", "cjson.encode_max_depth(1)", "redis.setresp(3)",
        "collectgarbage('setpause', 999)", "ARGV[1] = 1", "getmetatable('').__index.len = nil"}) {
    eval(change);
    EXPECT_EQ(eval(probe), before) << change;
  }
  EXPECT_NE(eval("math.randomseed(1) return math.random(2^30), math.randomseed(1)"),
            eval("return math.random(2^30)"));
}

TEST_P(ScriptLimits, ErrorsOfAnyShapeAreAnswered) {
  expect_error("error({})", "ERR unknown error script:");
  expect_error("error({err = {}})", "ERR unknown error script:");
  expect_error("error(redis)", "ERR unknown error script:");
  expect_error("error('a\\r\\n+OK')", "a  +OK");
}

TEST_P(ScriptLimits, AnEndlessLibraryIsNotLoaded) {
  EXPECT_EQ(client_.call_with({"FUNCTION", "LOAD", "#!lua name=a\nwhile true do end"}),
            "-ERR Error registering functions: ERR FUNCTION LOAD timeout\r\n");
}

TEST_P(ScriptLimits, ScriptsOutliveTheirCompiledForms) {
  const std::string digest = text_of(client_.call_with({"SCRIPT", "LOAD", "return 'first'"}));
  std::vector<Args> others;
  others.reserve(1100);
  for (int i = 0; i < 1100; ++i) others.push_back({"EVAL", "return " + std::to_string(i), "0"});
  EXPECT_EQ(client_.pipeline(others).back(), ":1099\r\n");
  EXPECT_EQ(text_of(client_.call_with({"EVALSHA", digest, "0"})), "first");
}

TEST_P(ScriptLimits, CompilingEndsAtTheTimeLimit) {
  set_limits("30", "1gb");
  std::string script = "local a return a";
  for (int i = 0; i < 60'000; ++i) script += " or a";
  EXPECT_EQ(client_.call_with({"SCRIPT", "LOAD", script}),
            "-ERR compiling the script took longer than script-time-limit, 30 ms\r\n");
}

TEST_P(ScriptLimits, WhatCannotWorkIsRefused) {
  expect_error("redis.call('slowlog', 'len')", "Fusee cannot run 'slowlog|len' from a script");
  EXPECT_EQ(client_.call("SCRIPT DEBUG YES"), "-ERR Fusee does not support the Lua debugger\r\n");
  EXPECT_EQ(client_.call("SCRIPT DEBUG NO"), kOk);
}

INSTANTIATE_TEST_SUITE_P(Fabrics, ScriptLimits, testing::Values("shm"), fabric_label);

}  // namespace
}  // namespace fusee::test
