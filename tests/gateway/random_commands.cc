#include "tests/gateway/random_commands.h"

#include <array>
#include <map>
#include <random>

#include "gateway/text/ascii.h"

namespace fusee::test {
namespace {

// A new family adds its shapes here. <name> is drawn by Generator::draw, a|b is either, and a
// word that ends in ? is there half of the time. A comma joins words that go together, and a
// word that ends in + is there from once to hundreds of times.
constexpr auto kShapes = std::to_array<std::string_view>({
    "SET <key> <value>",
    "SET <key> <number>",
    "SET <key> <value> NX|XX? GET? KEEPTTL|EX,<seconds>|PX,<ms>|EXAT,<at>|PXAT,<at-ms>|PXAT,1?",
    "SETNX|GETSET|APPEND <key> <value>",
    "APPEND <key> <value>",
    "SETEX <key> <seconds> <value>",
    "PSETEX <key> <ms> <value>",
    "GET <key>",
    "GET|STRLEN|GETDEL <key>",
    "GETEX <key> PERSIST|EX,<seconds>|PX,<ms>|EXAT,<at>|PXAT,<at-ms>|EXAT,1?",
    "MGET <key> <key>? <key>? <key>?",
    "MSET|MSETNX <key> <value> <key>,<value>? <key>,<number>?",
    "SETRANGE <key> <offset> <value>",
    "GETRANGE|SUBSTR <key> <offset> <offset>",
    "INCR|DECR <key>",
    "INCRBY|DECRBY|INCRBYFLOAT <key> <number>",
    "MSET left <letters> right <letters>",
    "LCS left right LEN|IDX? MINMATCHLEN,2? WITHMATCHLEN?",

    "HSET|HMSET <hash> <member>,<element>+",
    "HSET|HSETNX <hash> <member> <element>",
    "HDEL|HMGET <hash> <member>+",
    "HGET|HEXISTS|HSTRLEN <hash> <member>",
    "HINCRBY|HINCRBYFLOAT <hash> <member> <number>",
    "HLEN|HGETALL|HKEYS|HVALS <hash>",
    "HSCAN <hash> 0 COUNT 100000 MATCH,<pattern>?",

    "SADD|SADD|SREM|SMISMEMBER <set> <member>+",
    "SADD|SREM <set> <integer>+",
    "SISMEMBER <set> <member>",
    "SMOVE <set> <set> <member>",
    "SCARD|SMEMBERS <set>",
    "SINTER|SUNION|SDIFF <set> <set>? <set>?",
    "SINTERSTORE|SUNIONSTORE|SDIFFSTORE <set> <set> <set>? <set>?",
    "SINTERCARD 2 <set> <set> LIMIT,<index>?",
    "SSCAN <set> 0 COUNT 100000 MATCH,<pattern>?",

    "LPUSH|RPUSH|LPUSH|RPUSH|LPUSHX|RPUSHX <list> <element>+",
    "LPUSH|RPUSH <list> <element>+",
    "LPOP|RPOP <list> <index>?",
    "LMPOP 2 <list> <list> LEFT|RIGHT COUNT,<index>?",
    "LMOVE <list> <list> LEFT|RIGHT LEFT|RIGHT",
    "RPOPLPUSH <list> <list>",
    "LINSERT <list> BEFORE|AFTER <element> <element>",
    "LSET|LREM <list> <index> <element>",
    "LRANGE|LRANGE|LTRIM <list> <index> <index>",
    "LINDEX <list> <index>",
    "LLEN <list>",
    "LPOS <list> <element> RANK,<index>? COUNT,<index>? MAXLEN,<index>?",

    "DEL|TYPE|GET|PERSIST|PEXPIRETIME <hash>|<set>|<list>",
    "RENAME|COPY <hash>,<hash>|<set>,<set>|<list>,<list>",
    "COPY <hash>,<hash>|<set>,<set>|<list>,<list> DB,<db>? REPLACE",
    "EXPIREAT <hash>|<set>|<list> <at>",

    "DEL|UNLINK|EXISTS|TOUCH <key> <key>? <key>?",
    "TYPE|PERSIST <key>",
    "TTL|PTTL|EXPIRETIME|PEXPIRETIME <key>",
    "RENAME|RENAMENX <key> <key>",
    "COPY <key> <key> DB,<db>? REPLACE?",
    "MOVE <key> <db>",
    "EXPIRE <key> <seconds> NX|XX?",
    "PEXPIRE <key> <ms> NX|XX?",
    "EXPIREAT <key> <at> NX|XX|GT|LT? GT?",
    "PEXPIREAT <key> <at-ms> NX|XX|GT|LT? XX?",
    "KEYS <pattern>",
    "SELECT <db>",
});

// Each of these pauses the cluster.
constexpr auto kRareShapes = std::to_array<std::string_view>({"FLUSHDB", "SWAPDB <db> <db>"});

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (size_t start = 0; start <= text.size(); start += parts.back().size() + 1) {
    parts.push_back(text.substr(start, text.find(separator, start) - start));
  }
  return parts;
}

// Keys above 4,096 bytes are stored apart; the long ones here differ only at their ends.
const Args& keys() {
  static const Args all{"a",
                        "b",
                        "ab",
                        "c-",
                        "",
                        std::string("x\0\r\n", 4),
                        std::string(4096, 'k'),
                        std::string(4097, 'k'),
                        std::string(4096, 'k') + "2"};
  return all;
}

class Generator {
 public:
  explicit Generator(uint64_t seed, WordDrawer own_words = {})
      : random_(seed), own_words_(std::move(own_words)) {}

  Args next() { return below(150) == 0 ? next_of(kRareShapes) : next_of(kShapes); }

  Args next_of(std::span<const std::string_view> shapes) {
    Args request;
    for (std::string_view word : split(pick(shapes), ' ')) {
      if (word.ends_with('?')) {
        if (below(2) == 0) continue;
        word.remove_suffix(1);
      }
      const bool repeated = word.ends_with('+');
      if (repeated) word.remove_suffix(1);
      for (uint64_t left = repeated ? 1 + below(pick(std::array{2, 5, 40, 700})) : 1; left > 0;
           --left) {
        for (const auto part : split(pick(split(word, '|')), ',')) request.push_back(draw(part));
      }
    }
    if (below(40) == 0) request.emplace_back("stray");
    if (below(40) == 0 && request.size() > 1) request.pop_back();
    return request;
  }

 private:
  uint64_t below(uint64_t limit) { return random_() % limit; }

  template <typename Choices>
  typename Choices::value_type pick(const Choices& choices) {
    return choices[below(choices.size())];
  }

  std::string letters(size_t size, std::string_view alphabet) {
    std::string text(size, '\0');
    for (char& letter : text) letter = pick(alphabet);
    return text;
  }

  // Values above 12,000 bytes are stored in trees.
  std::string value() {
    const auto size = pick(std::array{below(3), below(20), below(20), below(300), below(7000),
                                      11'998 + below(5), below(60'000)});
    return letters(size, std::string_view("abcxyz\0\r\n\xff", 10));
  }

  // A few are too long for a tree's cell, and differ only at their ends.
  std::string member() {
    if (below(60) == 0) return std::string(pick(std::array{64, 208, 5000}), 'm') + letters(1, "ab");
    return below(2) == 0 ? letters(below(4), "abc") : std::to_string(below(1000));
  }

  std::string element() {
    if (below(150) == 0) return value();
    return below(2) == 0 ? std::to_string(below(9)) : letters(below(12), "ab");
  }

  std::string draw(std::string_view word) {
    static const std::map<std::string_view, Args> listed{
        {"<key>", keys()},
        {"<hash>", args_of("h1 h1 h1 h2 h2 h2 a")},
        {"<set>", args_of("s1 s1 s2 s2 s3 s3 b")},
        {"<list>", args_of("l1 l1 l1 l2 l2 l2 ab")},
        {"<index>", args_of("0 0 1 1 2 5 -1 -1 -1 -2 -7 60 -60 500 -500 9223372036854775807 x")},
        {"<db>", args_of("0 0 0 1 15 16")},
        {"<number>", args_of("0 1 -1 7 1000 -35 0.25 -1e3 3.0e-5 007 '' 9223372036854775807 "
                             "-9223372036854775808 9223372036854775808")},
        {"<offset>", args_of("0 0 1 5 -1 -1 -7 100 4095 4096 11999 12000 12001 -12001 70000 x")},
        {"<seconds>", args_of("1000 2000 900000 0 -1 x")},
        {"<ms>", args_of("1000000 5000000 0 -1 9223372036854775807")},
        {"<at>", args_of("4000000000 4000000001 4100000000 0 -5")},
        {"<at-ms>", args_of("4000000000000 4000000000499 4000000000500 4000000001000 0")},
    };
    if (auto own = own_words_ ? own_words_(word, random_) : std::nullopt) return *std::move(own);
    if (word == "<value>") return value();
    if (word == "<member>") return member();
    if (word == "<element>") return element();
    if (word == "<integer>") return std::to_string(static_cast<int>(below(1200)) - 200);
    if (word == "<letters>") return letters(below(30), "abc");
    if (word == "<pattern>") return letters(below(6), "abc**?[]^-\\");
    if (word.starts_with('<')) return pick(listed.at(word));
    return below(2) == 0 ? std::string(word) : lower_case(word);
  }

  std::mt19937_64 random_;
  WordDrawer own_words_;
};

}  // namespace

std::vector<Args> random_requests(std::span<const std::string_view> shapes, WordDrawer own_words,
                                  uint64_t seed, size_t count) {
  Generator generator(seed, std::move(own_words));
  std::vector<Args> requests(count);
  for (Args& request : requests) request = generator.next_of(shapes);
  return requests;
}

std::vector<Args> random_commands(uint64_t seed, size_t count) {
  Generator generator(seed);
  std::vector<Args> requests(count);
  for (Args& request : requests) request = generator.next();
  for (const char* db : {"0", "1", "15"}) {
    requests.push_back({"SELECT", db});
    for (const std::string& key : keys()) {
      requests.push_back({"GET", key});
      requests.push_back({"PEXPIRETIME", key});
    }
    for (const char* read : {"HGETALL h1", "HGETALL h2", "SMEMBERS s1", "SMEMBERS s2",
                             "SMEMBERS s3", "LRANGE l1 0 -1", "LRANGE l2 0 -1"}) {
      requests.push_back(args_of(read));
    }
    requests.push_back({"DBSIZE"});
    requests.push_back({"SCAN", "0", "COUNT", "100000"});
  }
  return requests;
}

}  // namespace fusee::test
