#include <random>

#include "tests/gateway/differential_fixture.h"
#include "tests/gateway/stream_tolerance.h"
#include "tests/gateway/types_test/shapes.h"

namespace fusee::test {
namespace {

// with_stream_ids() fills in NEXT, PAST, OLD and LONG.
const Shapes& stream_shapes() {
  static const Shapes kShapes{
      {
          "XADD <key> NEXT <fields>",
          "XADD <key> NEXT <fields>",
          "XADD <key> NEXT <fields>",
          "XADD <key> NEXT <fields>",
          "XADD <key> NEXT f <value>",
          "XADD <key> NEXT f <value>",
          "XADD <key> NEXT f <value>",
          "XADD <key> NEXT f <value>",
          "XADD <key> NEXT <value>,<value>+",
          "XADD <key> NOMKSTREAM? <trim>? NEXT|NEXT|PAST <fields>",
          "XTRIM <key> <trim>",
          "XDEL <key> PAST+",
          "XRANGE|XREVRANGE <key> <end> <end> COUNT,-1..20?",
          "XREAD COUNT,-1..9? STREAMS <key>,PAST|<key>,<key>,PAST,$|<key>,<key>,PAST,PAST",
          "XGROUP CREATE <key> <group> $|0|PAST MKSTREAM? ENTRIESREAD,-1..99?",
          "XGROUP CREATECONSUMER|DELCONSUMER <key> <group> <consumer>",
          "XGROUP SETID <key> <group> PAST|OLD|0,ENTRIESREAD,0..9",
          "XREADGROUP GROUP <group> <consumer> COUNT,0..9 NOACK? STREAMS <key> >",
          "XREADGROUP GROUP <group> <consumer> COUNT,0..30 STREAMS <key>,>|<key>,<key>,>,>",
          "XREADGROUP GROUP <group> <consumer> COUNT,0..9? STREAMS <key> 0|PAST",
          "XACK <key> <group> PAST+",
          "XPENDING <key> <group>",
          "XPENDING <key> <group> IDLE,<idle>? <end> <end> 0..20 <consumer>?",
          "XCLAIM <key> <group> <consumer> <idle> PAST+ <age>? FORCE? JUSTID? <other>? <other>?",
          "XAUTOCLAIM <key> <group> <consumer> <idle> <end> COUNT,1..4? JUSTID?",
          "XINFO STREAM,<key>|STREAM,<key>|GROUPS,<key>|GROUPS,<key>|CONSUMERS,<key>,<group>",
          "<often>|<often>|<often>|<often>|<often>|<often>|<often>|<seldom>",
      },
      {
          {"<often>", "XLEN,<key>|XINFO,STREAM,<key>,FULL,COUNT,1..3"},
          {"<seldom>",
           "XGROUP,DESTROY,<key>,<group>|XSETID,<key>,NEXT,ENTRIESADDED,0..999|DEL,b|XSETID,a,PAST|"
           "XSETID,<key>,NEXT,MAXDELETEDID,PAST|COPY,a,b,REPLACE|XTRIM,b,MAXLEN,0..2"},
          {"<key>", "a|a|a|b"},
          {"<group>", "g|g|g|g2|LONG"},
          {"<consumer>", "c|c2|d|LONG"},
          {"<fields>", "f,<value>|f,<value>,g,<value>|1,<value>"},
          {"<value>", "v|-9..200|-5000..40000|-9000000..9000000|5000000000|bytes:0..70|<large>"},
          {"<large>", "w|x|y|bytes:100..140|bytes:100..900|z|bytes:3000..5000"},
          {"<trim>", "<exact>|<rough>|<rough>|<rough>,LIMIT,0..30"},
          {"<exact>", "MAXLEN,20..400|MAXLEN,=,100..400|MINID,OLD"},
          {"<rough>", "MAXLEN,~,20..400|MINID,~,OLD"},
          {"<end>", "-|+|PAST|(PAST|OLD"},
          {"<age>", "IDLE,7200000|TIME,1000|IDLE,-5"},
          {"<other>", "RETRYCOUNT,-1..3|LASTID,PAST"},
          {"<idle>", "0|3600000"},
      }};
  return kShapes;
}

// NEXT ascends, PAST is a little behind it, and OLD is far behind. LONG is a name that is stored
// apart.
std::vector<Args> with_stream_ids(std::vector<Args> requests, uint64_t seed) {
  std::mt19937_64 random(seed);
  uint64_t top = 1000;
  const auto id_of = [&](uint64_t number, bool is_new) {
    std::string ms = std::to_string(number / 3 * 50);
    if (random() % 8 == 0) return is_new ? ms + "-*" : ms;
    return ms + "-" + std::to_string(number % 3);
  };
  for (Args& request : requests) {
    for (std::string& word : request) {
      if (word == "LONG") word = std::string(600, 'n');
      if (word == "NEXT") word = id_of(++top, true);
      if (word == "OLD") word = id_of(top - 40 - random() % 600, false);
      if (word == "PAST" || word == "(PAST") {
        word.replace(word.size() - 4, 4,
                     id_of(top - random() % (random() % 2 == 0 ? 12 : 120), false));
      }
    }
  }
  return requests;
}

class RandomStreams : public DifferentialFixture<> {};

TEST_P(RandomStreams, AnswerAsRedisDoes) {
  uint64_t seed = GetParam() == "shm" ? 0 : 5;
  for (const char* limits : {"3 0", "0 300", "12 1000", "100 4096"}) {
    ++seed;
    const Args node = args_of(limits);
    std::vector<Args> requests = with_stream_ids(stream_shapes().draw(seed, 3000), seed);
    requests.insert(requests.begin(), {"CONFIG", "SET", "stream-node-max-entries", node[0],
                                       "stream-node-max-bytes", node[1]});
    for (const char* key : {"a", "b"})
      requests.push_back({"XINFO", "STREAM", key, "FULL", "COUNT", "0"});
    EXPECT_TRUE(compare(requests, 2 + static_cast<int>(seed % 2), seed % 4 == 0 ? 1 : 50,
                        stream_replies_agree))
        << "seed " << seed;
  }
}

INSTANTIATE_TEST_SUITE_P(Fabrics, RandomStreams, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
