#include <sstream>

#include "tests/gateway/differential_fixture.h"

namespace fusee::test {
namespace {

// Each line is a script, in which " \\ " stands for a line break.
std::vector<Args> evals_of(std::string_view lines) {
  std::vector<Args> requests;
  std::istringstream text{std::string(lines)};
  for (std::string script; std::getline(text, script);) {
    for (size_t at = 0; (at = script.find(R"( \\ )")) != std::string::npos;) {
      script.replace(at, 4, "\n");
    }
    if (!script.empty()) requests.push_back({"EVAL", script, "1", "key", "argument"});
  }
  return requests;
}

class ScriptsLikeRedis : public DifferentialFixture<> {
 protected:
  void expect_same_results(std::string_view lines) {
    for (const Args& request : evals_of(lines)) {
      EXPECT_TRUE(compare({request}, 2, 1));
      EXPECT_TRUE(compare({request}, 3, 1));
    }
  }
};

TEST_P(ScriptsLikeRedis, Commands) {
  expect_alike(R"lua(
    SCRIPT FLUSH; SCRIPT FLUSH ASYNC; SCRIPT FLUSH x; SCRIPT FLUSH SYNC SYNC; SCRIPT KILL
    EVAL "return {KEYS, ARGV}" 2 a b c; EVAL "return 1" x; EVAL "return 1" -1; EVAL "return 1" 1
    EVAL "" 0; EVAL "return +" 0; SCRIPT LOAD "return +"; SCRIPT LOAD "#!js\nreturn 1"
    EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; EVALSHA short x
    EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db x; EVAL "return 1" 0
    EVALSHA E0E1F9FABFC9D4800C877A703B823AC0578FF8DB 0
    SCRIPT EXISTS e0e1f9fabfc9d4800c877a703b823ac0578ff8db x
    FLUSHALL; DBSIZE; KEYS *; EVALSHA_RO e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0
    SCRIPT FLUSH; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; SCRIPT LOAD "return 1"
    EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0
    EVAL_RO "return redis.call('set', 'k', 1)" 0; EVAL_RO "return redis.pcall('get', 'k')" 0
    EVAL_RO "#!lua\nreturn 1" 0; EVAL_RO "#!lua flags=no-writes\nreturn 1" 0
    EVAL "redis.call('set', 'k', 1) redis.call('lpush', 'k', 1)" 0; GET k
    EVAL "redis.call('select', 3) redis.call('set', 'k', 3) error('x')" 0; GET k; SELECT 3; GET k)lua");
}

TEST_P(ScriptsLikeRedis, InsideMulti) {
  expect_alike(R"lua(
    SCRIPT FLUSH; MULTI; SCRIPT LOAD "return 1"; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0
    EVAL "redis.call('select', 1) return redis.call('incr', 'n')" 0; INCR n; EVAL "error('x')" 0
    FUNCTION FLUSH; FUNCTION LOAD "#!lua name=a\nredis.register_function('f', function() end)"
    FCALL f 0; EXEC; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; FCALL f 0
    MULTI; SCRIPT FLUSH; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; EXEC
    EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0
    WATCH n; EVAL "redis.call('incr', 'n')" 0; MULTI; SCRIPT LOAD "return 1"; EXEC
    EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0)lua");
}

TEST_P(ScriptsLikeRedis, Shebangs) {
  expect_same_results(R"lua(
#!lua
#!lua \\ return absent
#!js \\ return 1
#!LUA \\ return 1
#!lua x \\ return 1
#!lua "x \\ return 1
#!lua flags= \\ return 1
#!lua flags=no-writes, \\ return 1
#!lua flags=allow-oom,allow-stale flags=no-cluster,allow-cross-slot-keys \\ return 1
#!lua flags=no-writes \\ return redis.call('set', 'k', 1)
#!lua flags=bad \\ return 1
)lua");
}

TEST_P(ScriptsLikeRedis, Results) {
  expect_same_results(R"lua(
return {1, 'a', {2, {}}, true, false, 3.9, -3.9, nil, 4}
return {1e300, 0/0, 2^53, type, coroutine.create(function() end), cjson.null}
redis.setresp(3) return {true, false}
return {{ok = 'a\r\nb\0c'}, {err = 'CODE a\nb\r\n'}, {err = ''}, {ok = 1}, {err = {}}}
return {{double = 1.5}, {double = 1/0}, {double = 'x'}, {big_number = '12\n3'}}
return {{map = {a = {set = {b = 1}}}}, {map = {}}, {set = {}}, {map = 1}}
return {verbatim_string = {format = 'markdown', string = 'a\0b'}}
return {{verbatim_string = {format = 'm', string = ''}}, {verbatim_string = {format = 'm'}, 1}}
return setmetatable({}, {__index = function() error('asked') end})
return _G
return redis.status_reply('fine'), 2
return {redis.status_reply(), redis.status_reply(1), redis.error_reply(), redis.error_reply('')}
return {redis.error_reply('x'), redis.error_reply('-X y'), redis.error_reply('X \ny\r\n')}
)lua");
}

TEST_P(ScriptsLikeRedis, Replies) {
  for (const std::string version : {"2", "3"}) {
    expect_same_results(
        "redis.setresp(" + version + ")" +
        R"lua( \\ )lua"
        "redis.call('hset', 'h', 'f', 1) redis.call('sadd', 's', 'm') "
        "local all = {} for i, request in ipairs({{'get', 'absent'}, {'incr', 'n'},"
        "{'set', 'k', 'v'}, {'mget', 'k', 'absent'}, {'hgetall', 'h'}, {'get', 'h'},"
        "{'smembers', 's'}, {'lpop', 'absent', 1}, {'lcs', 'k', 'k', 'idx'}}) do "
        "local reply = redis.pcall(unpack(request)) "
        "all[i] = {cmsgpack.pack(reply), reply} end return all");
  }
}

TEST_P(ScriptsLikeRedis, RedisLibrary) {
  expect_same_results(R"lua(
redis.call('rpush', 'l', 0.1, 1e15, 1e18, 2^63, -1, 1/0, 1e-7) return redis.call('lrange', 'l', 0, -1)
return redis.call()
return {#redis.call('time'), redis.call('ping'), redis.call('publish', 'c', 'm')}
redis.call('set', 'k', 1) return {redis.call('keys', '*'), redis.call('dbsize'), redis.call('flushall'), redis.call('get', 'k')}
return redis.pcall('get', {})
return redis.call('nonsense')
return redis.call('object', 'nonsense')
return redis.call('get')
return redis.call('eval', 'return 1', 0)
local function deep() \\ redis.call('incrby', 'k', 'x') \\ end \\ deep()
return {select(2, pcall(redis.call, 'incr')), select(2, pcall(error, {err = 'x'}))}
return select(2, xpcall(function() redis.call('incr') end, function(e) return e.err end))
return {redis.sha1hex(''), redis.sha1hex(12), redis.sha1hex({})}
return redis.sha1hex()
return redis.log(redis.LOG_DEBUG, 'a', 1, {})
return redis.log(1)
return redis.log('a', 'b')
return redis.log(4, 'b')
return redis.setresp()
return redis.setresp(4)
return redis.set_repl()
return redis.set_repl(4)
return {redis.replicate_commands(), redis.breakpoint(), redis.set_repl(redis.REPL_NONE)}
return redis.acl_check_cmd('get', 'k')
return redis.acl_check_cmd('nonsense')
local all = {} for k, v in pairs(redis) do all[#all + 1] = k .. (type(v) == 'function' and '' or v) end table.sort(all) return all
error()
error('plain', 0)
error({err = 'OWN code'})
error(setmetatable({err = 'OWN code'}, {__tostring = function() return 'x' end}))
local t = nil \\ return t.field
local function f() return 1 + f() end return f()
loadstring('error("inner")', 'name')()
coroutine.yield()
)lua");
}

TEST_P(ScriptsLikeRedis, Sandbox) {
  expect_same_results(R"lua(
global = 1
KEYS = 1
redis.call = 1
string.rep = nil
cjson.encode = nil
rawset(_G, 'x', 1)
rawset(math, 'pi', 3)
setmetatable(_G, {})
table.insert(redis, 1)
getmetatable('').__index = {}
getmetatable('').__index.len = 1
local _, library = pairs(string) library.len = 1
rawget(_G, 'table').insert = 1
loadstring('global = 1')()
return {rawget(_G, 'absent') == nil, rawget(_G, 'KEYS'), next(getmetatable('')), redis.absent}
return _G[{}]
return os
return io
return debug
return require
return package
return dofile
return loadfile
return print
return setfenv
return getfenv
return newproxy
return {select(2, loadstring(string.dump(function() end), 'x'))}
local code = string.dump(function() end) return load(function() local c = code code = nil return c end) == nil
local parts = {'return ', 4, '2'} return load(function() return table.remove(parts, 1) end)()
return load(function() return {} end) == nil
return unpack({}, -2^31, 2^31 - 1)
return {bit.tohex(65535, -2^31), bit.tohex(255, 2), bit.tohex(-1), bit.bxor(5, 3), bit.arshift(-8, 1)}
)lua");
}

TEST_P(ScriptsLikeRedis, StandardLibraries) {
  expect_same_results(R"lua(
math.randomseed(7) return {math.random(1000), math.random(-5, 5), tostring(math.random())}
return math.random(2, 1)
return math.random(1, 2, 3)
return {('ab'):rep(5), ('x'):rep(-1), (''):rep(1000), string.rep(1, 1)}
local t = {3, 1, 2} table.sort(t) table.insert(t, 2, 9) table.insert(t, 8) return {table.remove(t, 1), t}
table.sort({{}, {}})
table.sort()
table.insert(nil, 1, 1)
return table.foreach({7}, math.max)
local f = coroutine.wrap(function(a) error(coroutine.yield(redis.call('incrby', 'n', a))) end) return {f(2), pcall(f, 'x')}
local c = coroutine.create(function() return 1 end) return {coroutine.resume(c), coroutine.resume(c)}
return coroutine.resume(1)
return {('a.b'):find('.', 1, true), ('abc'):find('b', -2), ('abc'):find('', 9), ('a\0b'):find('\0b')}
return {('k=v, x=y'):gsub('(%w+)=(%w+)', '%2=%1%%%0', 1)}
return {('abc'):gsub('.', {a = 1, b = false}), ('abc'):gsub('%w', string.upper)}
return ('abc'):gsub('.', {a = {}})
return ('abc'):gsub('.')
return ('abc'):gsub('.', '%2')
return ('a'):match(('('):rep(33))
)lua");
}

// Both servers draw the same numbers from a seed, and so the same cases.
TEST_P(ScriptsLikeRedis, RandomPatterns) {
  const std::string script = R"lua(
    math.randomseed(ARGV[1])
    local function draw(parts, most)
      local text = ''
      for _ = 1, math.random(0, most) do text = text .. parts[math.random(#parts)] end
      return text
    end
    local items = {'a', 'b', '.', '%a', '%D', '%s', '%z', '[ab]', '[^a]', '[a-c]', '[%d-]', '[]]', '*',
                   '+', '-', '?', '(', ')', '()', '(a)', '(.-)', '^', '$', '%1', '%b()', '%f[%w]', '%',
                   '[', ']', '%b', '%f', '%.', '\0'}
    local function all(text, pattern)
      local found = {}
      for first in text:gmatch(pattern) do found[#found + 1] = first end
      return found
    end
    local out = {}
    for case = 1, 500 do
      local text, pattern = draw({'a', 'a', 'b', '1', ' ', '(', ')', ']', '\0'}, 8), draw(items, 5)
      out[case] = {text, pattern, {pcall(string.find, text, pattern, math.random(-3, 3))},
                   {pcall(string.match, text, pattern)}, {pcall(all, text, pattern)},
                   {pcall(string.gsub, text, pattern, draw({'x', '%0', '%1', '%'}, 2))}}
    end
    return out)lua";
  for (int seed = 0; seed < 10; ++seed) {
    EXPECT_TRUE(compare({{"EVAL", script, "0", std::to_string(seed)}}, 2, 1)) << "seed " << seed;
  }
}

TEST_P(ScriptsLikeRedis, Json) {
  expect_same_results(R"lua(
return cjson.encode({1e15, 0.1, {}, {a = 'b/"\0\255'}, cjson.null, true, {[1] = 1, [3] = 3}})
return cmsgpack.pack(cjson.decode('[1.5, {"a": null}, "\\u00e9\\ud83d\\ude00", [], 1e400]'))
return cjson.decode('[1,')
return cjson.decode(12)
return cjson.decode()
return cjson.decode(('['):rep(100000))
return cjson.encode({[1000] = 1})
return cjson.encode({[{}] = 1})
return cjson.encode(0/0)
return cjson.encode(type)
local t = {} t[1] = t t[2] = t return cjson.encode(t)
local own = cjson.new() own.encode_sparse_array(true) return own.encode({[1e9] = 1})
local own = cjson.new() own.encode_max_depth(1) return own.encode({{}})
return {cjson.encode_keep_buffer(), cjson.encode_max_depth(), cjson._VERSION}
)lua");
}

TEST_P(ScriptsLikeRedis, MessagePack) {
  expect_same_results(R"lua(
local out = {} for bits = 0, 64 do for _, n in ipairs({2^bits, 2^bits - 1, -2^bits, -2^bits - 1}) do out[#out + 1] = {cmsgpack.pack(n), tostring(cmsgpack.unpack(cmsgpack.pack(n)))} end end return out
return cmsgpack.pack(0.5, 0.1, 1/0, -1/0, 1e300, true, false, nil, type)
local out = {} for _, n in ipairs({0, 15, 16, 31, 32, 255, 256, 65535, 65536}) do local a, m = {}, {} for i = 1, n do a[i] = i m[-i] = i end local p = cmsgpack.pack(('x'):rep(n), a, m) local s, b = cmsgpack.unpack(p) out[#out + 1] = {redis.sha1hex(p), #s, #b} end return out
return cmsgpack.pack({[1] = 1, [3] = 3}, {[1.5] = 1}, {a = {b = {}}})
local t = {} t[1] = t return cmsgpack.pack(t)
return cmsgpack.pack()
local out = {} for first = 0, 255 do out[first + 1] = {pcall(cmsgpack.unpack_one, string.char(first) .. '\0\1\2\3\4\5\6\7\8')} end return out
return tostring(cmsgpack.unpack('\207\255\255\255\255\255\255\255\254'))
return cmsgpack.unpack('\221\255\255\255\255\1')
return cmsgpack.unpack('\129\192\1')
return cmsgpack.unpack(('\1'):rep(9000))
return {{cmsgpack.unpack('')}, {cmsgpack.unpack_one('\1\2', 1)}, {cmsgpack.unpack_limit('\1\2\3', 2)}, {cmsgpack.unpack_limit('\1\2', 0, 1)}}
return cmsgpack.unpack_one('\1', 2)
return cmsgpack.unpack_limit('\1', -1)
)lua");
}

TEST_P(ScriptsLikeRedis, Struct) {
  expect_same_results(R"lua(
local out = {} for _, order in ipairs({'<', '>', '!', '>!2'}) do for _, letter in ipairs({'b', 'B', 'h', 'H', 'i', 'I', 'i3', 'I3', 'l', 'L', 'T', 'f', 'd', 'i16', 'xh'}) do for _, n in ipairs({0, 200, -2, 70000.5, 2^40, 2^63}) do local f = order .. 'b ' .. letter local p = struct.pack(f, 1, n) local _, back, stop = struct.unpack(f, p) out[#out + 1] = {f, p, tostring(back), stop, struct.size(f)} end end end return out
return {struct.pack('sc2c0c', 'a', 'bcd', 'efg', 'hi'), struct.unpack('sBc0c2', 'ab\0\2cdef')}
return {struct.unpack('B', 'abc', 3)}
return struct.unpack('B', 'abc', 4)
return struct.unpack('B', 'abc', 0)
return struct.unpack('B', 'abc', -1)
return struct.unpack('s', 'abc')
return struct.unpack('c0', 'abc')
return struct.unpack('bc0', '\255abc')
return struct.pack('c3', 'a')
return struct.pack('i')
return struct.pack('q', 1)
return struct.pack('i33', 1)
return struct.pack('!3i', 1)
return struct.pack('c99999999999', 'a')
return struct.size('s')
return struct.size('c0')
)lua");
}

INSTANTIATE_TEST_SUITE_P(Fabrics, ScriptsLikeRedis, testing::Values("shm"), fabric_label);

}  // namespace
}  // namespace fusee::test
