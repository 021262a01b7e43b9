#include <gtest/gtest.h>

#include <limits>

#include "gateway/commands/syntax.h"
#include "gateway/text/glob.h"
#include "gateway/text/numbers.h"

namespace fusee {
namespace {

using Pairs = std::vector<std::pair<std::string, std::string>>;

TEST(Glob, Matches) {
  for (const auto& [pattern, text] : Pairs{{"*", ""},
                                           {"", ""},
                                           {"a*", "a"},
                                           {"*b*c", "abbbc"},
                                           {"a?c", "abc"},
                                           {"[a-c]", "b"},
                                           {"[c-a]", "b"},
                                           {"[^a]", "b"},
                                           {"[\\]]", "]"},
                                           {"\\*", "*"},
                                           {"a\\", "a\\"},
                                           {"[ab", "b"}}) {
    EXPECT_TRUE(glob_matches(pattern, text)) << pattern << " " << text;
  }
}

TEST(Glob, Rejects) {
  for (const auto& [pattern, text] : Pairs{{"", "a"},
                                           {"?", ""},
                                           {"a", "A"},
                                           {"a*b", "abc"},
                                           {"[^a]", "a"},
                                           {"[]", "a"},
                                           {"\\*", "a"},
                                           {"[", "["}}) {
    EXPECT_FALSE(glob_matches(pattern, text)) << pattern << " " << text;
  }
}

TEST(Glob, ManyStarsNeitherExplodeNorRecurse) {
  std::string pattern;
  for (int i = 0; i < 100'000; ++i) pattern += "a*";
  EXPECT_FALSE(glob_matches(pattern + "b", std::string(200'000, 'a')));
}

TEST(Numbers, IntegersMustBeCanonical) {
  EXPECT_EQ(parse_integer("0"), 0);
  EXPECT_EQ(parse_integer("-9223372036854775808"), std::numeric_limits<int64_t>::min());
  EXPECT_EQ(parse_integer("9223372036854775807"), std::numeric_limits<int64_t>::max());
  for (const char* text : {"", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "9223372036854775808"}) {
    EXPECT_EQ(parse_integer(text), std::nullopt) << text;
  }
}

TEST(Numbers, FloatsReadAndPrint) {
  EXPECT_EQ(parse_long_double("5.0e3"), 5000.0L);
  for (const char* text : {"", " 1", "1 ", "nan", "1e5000", "1e-5000", "x"}) {
    EXPECT_EQ(parse_long_double(text), std::nullopt) << text;
  }
  EXPECT_EQ(format_long_double(100), "100");
  EXPECT_EQ(format_long_double(10.5L + 0.1L), "10.6");
  EXPECT_EQ(format_long_double(-1e-30L), "0");
  const long double least = std::numeric_limits<long double>::lowest();
  EXPECT_EQ(parse_long_double(format_long_double(least)), least);
}

TEST(Syntax, NestsChoicesAndGroups) {
  const auto arguments = parse_syntax("key [NX | EX=seconds:integer] (field value) ...");
  ASSERT_EQ(arguments.size(), 3U);
  EXPECT_EQ(arguments[0].type, "key");
  EXPECT_EQ(arguments[1].type, "oneof");
  EXPECT_TRUE(arguments[1].optional);
  EXPECT_EQ(arguments[1].parts.at(0).type, "pure-token");
  EXPECT_EQ(arguments[1].parts.at(1).token, "EX");
  EXPECT_EQ(arguments[1].parts.at(1).type, "integer");
  EXPECT_EQ(arguments[2].type, "block");
  EXPECT_TRUE(arguments[2].multiple);
}

}  // namespace
}  // namespace fusee
