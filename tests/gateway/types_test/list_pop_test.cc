// The blocking forms of list commands, where they need not wait for another client.

#include "tests/gateway/differential_fixture.h"

namespace fusee::test {
namespace {

class BlockingListPops : public DifferentialFixture<> {};

TEST_P(BlockingListPops, AnswerAtOnceIfTheyCan) {
  expect_alike(R"(
rpush l a b c d e f g h i j; set s x; blpop none l s 0; brpop l 1.5; blpop none s l 0; brpop l x
blpop l -1; blpop l ''; blpop s x; blpop l nan; blmove l m left right 0; blmove l l right left 0
blmove l s left left 0; blmove s l left left 0; blmove l m up left x; blmove l m left left x
brpoplpush l m 0; brpoplpush l m -1; lrange m 0 -1; blmpop 0 2 none l left; blmpop 0 1 m right count 9
exists m; blmpop x 0 l left; blmpop x 1 l left; blmpop 0 2 l left; blmpop 0 1 l left count 0
blmpop 0 2 s l left; lrange l 0 -1; command getkeys blpop a b 0; command getkeys blmpop 0 2 a b left)");
}

TEST_P(BlockingListPops, TimeOut) {
  expect_alike(
      "set s x; blpop a b 0.001; blmove a s left left 0.001; brpoplpush a b 0.001;"
      "blmpop 0.001 1 a left");
}

INSTANTIATE_TEST_SUITE_P(Fabrics, BlockingListPops, testing::ValuesIn(fabrics()), fabric_label);

}  // namespace
}  // namespace fusee::test
