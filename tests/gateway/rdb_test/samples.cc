#include "tests/gateway/rdb_test/samples.h"

#include <fstream>
#include <random>
#include <sstream>

#include "gateway/rdb/crc64.h"
#include "tests/gateway/comparison.h"
#include "tests/gateway/stream_tolerance.h"

namespace fusee::test {
namespace {

constexpr std::string_view kSmallRdbSamples = R"(
set empty ''; set '' nameless; set 12 -128; set i16 32767; set i32 -2147483648; set i64 2147483648
set padded 007; set binary "\x00\xff\r\n"; set repeats aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa
set mortal v pxat 4000000000123; pfadd hll a b c
rpush list a '' 0 127 128 -1 4095 -4096 4096 32768 -8388609 2147483648 -9223372036854775808 -0
sadd ints16 3 -2 1; sadd ints32 1 70000; sadd ints64 -1 5000000000; sadd set a b 1 ''
hset hash z 1 a '' 7 seven; pexpireat hash 4000000000456
zadd zset 1 a 1 b -inf c inf d 0.1 e 1e300 f -7 8 5e-324 g
xgroup create bare g $ mkstream; xadd drained 5-5 f v; xdel drained 5-5
xadd hollow 5 f 1; xadd hollow 6 f 1; xdel hollow 6; xtrim hollow minid 6
xadd stream 1-7 a 1 b 2; xadd stream 2-0 a 3 b 4; xadd stream 2-1 c ''; xadd stream 3 a 5 b 6
xadd stream 18446744073709551615-3 b 1 a 2; xgroup create stream g 0; xgroup create stream idle 2
xreadgroup group g ann count 2 streams stream >; xreadgroup group g bob count 2 streams stream >
xgroup createconsumer stream g ''; xclaim stream g bob 0 1-7 retrycount 70000 time 1234; xdel stream 2-0
)";

std::string noise_of(size_t size) {
  std::mt19937_64 random(size);
  std::string bytes;
  while (bytes.size() < size) append_little_endian(bytes, random(), sizeof(uint64_t));
  bytes.resize(size);
  return bytes;
}

void add_large_rdb_samples(std::vector<Args>& requests) {
  requests.push_back({"SET", "noise", noise_of(2'500'000), "PXAT", "4000000000789"});
  requests.push_back({"SET", "megabyte", noise_of(size_t{1} << 20)});
  requests.push_back({"SETRANGE", "zeros", "3000000", "x"});
  requests.push_back({"SETRANGE", "fewer zeros", "300000", "x"});
  // Around each change of form in a length, and in a listpack's sizes.
  for (const size_t size : {63, 64, 125, 126, 4095, 4096, 16'377, 16'378, 16'383, 16'384, 70'000}) {
    const std::string text = noise_of(size);
    const std::string id = std::to_string(size);
    requests.insert(requests.end(), {{"RPUSH", "long list", text},
                                     {"SADD", "long set", text},
                                     {"HSET", "long hash", text, text},
                                     {"ZADD", "long zset", id, text},
                                     {"XADD", "long stream", id, text, text},
                                     {"XGROUP", "CREATE", "long stream", text, id}});
  }
  requests.push_back(args_of("XGROUP CREATE big-stream g 0 MKSTREAM"));
  std::vector<Args> bulk =
      requests_of("RPUSH big-list; SADD big-set; SADD big-ints; HSET big-hash; ZADD big-zset");
  for (int i = 1; i <= 1500; ++i) {
    const std::string number = std::to_string(i * 37);
    bulk[0].insert(bulk[0].end(), {number, "element " + number});
    bulk[1].push_back("member " + number);
    bulk[2].push_back(number);
    bulk[3].insert(bulk[3].end(), {number, "value " + number});
    bulk[4].insert(bulk[4].end(), {std::to_string(i % 100) + ".1", number});
    requests.push_back({"XADD", "big-stream", number, i % 7 == 0 ? "rare" : "usual", number});
    if (i % 9 == 0) {
      requests.push_back(args_of("XREADGROUP GROUP g c" + std::to_string(i % 5) +
                                 " COUNT 6 STREAMS big-stream >"));
    }
    if (i % 11 == 0) requests.push_back({"XDEL", "big-stream", number});
  }
  requests.insert(requests.end(), bulk.begin(), bulk.end());
  requests.push_back(args_of("XTRIM big-stream MAXLEN 1234"));
}

Args request_for_all_of(const std::string& key, const std::string& type) {
  if (type == "+string\r\n") return {"GET", key};
  if (type == "+list\r\n") return {"LRANGE", key, "0", "-1"};
  if (type == "+set\r\n") return {"SMEMBERS", key};
  if (type == "+hash\r\n") return {"HGETALL", key};
  if (type == "+zset\r\n") return {"ZRANGE", key, "0", "-1", "WITHSCORES"};
  // Its one node has no entries, and so is not carried over.
  if (key == "hollow") return {"XRANGE", key, "-", "+"};
  return {"XINFO", "STREAM", key, "FULL", "COUNT", "0"};
}

}  // namespace

void fill_with_rdb_samples(RedisClient& client, bool large) {
  std::vector<Args> requests = requests_of(kSmallRdbSamples);
  if (large) add_large_rdb_samples(requests);
  for (const std::string& reply : client.pipeline(requests)) ASSERT_NE(reply[0], '-') << reply;
}

testing::AssertionResult hold_the_same(RedisClient& ours, RedisClient& redis) {
  std::vector<Args> requests{{"KEYS", "*"}};
  for (const std::string& name : elements_of(redis.call("KEYS *"))) {
    const std::string key = text_of(name);
    requests.push_back(request_for_all_of(key, redis.call_with({"TYPE", key})));
    requests.push_back({"PEXPIRETIME", key});
  }
  return answer_alike(ours, redis, requests, 100, stream_replies_agree);
}

std::string saved_rdb_file(RedisClient& redis) {
  EXPECT_EQ(redis.call("SAVE"), "+OK\r\n");
  const std::string dir = text_of(elements_of(redis.call("CONFIG GET dir")).at(1));
  std::ostringstream bytes;
  bytes << std::ifstream(dir + "/dump.rdb", std::ios::binary).rdbuf();
  return bytes.str();
}

RdbSource rdb_source_of(std::string_view bytes, size_t step) {
  return [=](uint64_t offset, std::span<char> into) {
    return bytes.copy(into.data(), std::min(step, into.size()), offset);
  };
}

std::string sealed_payload(std::string_view body, char version) {
  std::string payload = std::string(body) + version + '\0';
  append_little_endian(payload, crc64(0, payload), sizeof(uint64_t));
  return payload;
}

std::string bytes_spelled(std::string_view spelling) {
  std::string bytes;
  for (size_t at = 0; at < spelling.size(); ++at) {
    if (spelling[at] == '\'') {
      while (spelling.at(++at) != '\'') bytes += spelling[at];
    } else if (spelling[at] != ' ') {
      bytes += static_cast<char>(std::stoi(std::string(spelling.substr(at++, 2)), nullptr, 16));
    }
  }
  return bytes;
}

}  // namespace fusee::test
