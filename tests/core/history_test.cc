#include "tests/core/history.h"

#include <gtest/gtest.h>

namespace fusee::test {
namespace {

Step reads(uint32_t key, uint64_t value) {
  return {Step::Kind::read, key, value};
}
Step writes(uint32_t key, uint64_t value) {
  return {Step::Kind::write, key, value};
}

TEST(History, AcceptsEitherOrderOfOverlappingOperations) {
  EXPECT_TRUE(is_strictly_serializable({{1, 4, {writes(0, 7)}}, {2, 3, {reads(0, 7)}}}, 1));
  EXPECT_TRUE(is_strictly_serializable({{1, 4, {writes(0, 7)}}, {2, 3, {reads(0, 0)}}}, 1));
}

TEST(History, RejectsAStaleRead) {
  EXPECT_FALSE(is_strictly_serializable({{1, 2, {writes(0, 7)}}, {3, 4, {reads(0, 0)}}}, 1));
}

TEST(History, RejectsTwoWinnersOfOneInsert) {
  EXPECT_FALSE(is_strictly_serializable(
      {{1, 3, {reads(0, 0), writes(0, 1)}}, {2, 4, {reads(0, 0), writes(0, 2)}}}, 1));
}

TEST(History, RejectsHalfATransaction) {
  EXPECT_FALSE(is_strictly_serializable(
      {{1, 4, {writes(0, 1), writes(1, 1)}}, {2, 3, {reads(0, 1), reads(1, 0)}}}, 2));
}

TEST(History, AFailedWriteMayTakeEffectOrNotButNotBoth) {
  const Operation failed{1, kNeverReturned, {writes(0, 7)}};
  EXPECT_TRUE(is_strictly_serializable({failed, {2, 3, {reads(0, 0)}}}, 1));
  EXPECT_TRUE(is_strictly_serializable({failed, {2, 3, {reads(0, 7)}}}, 1));
  EXPECT_FALSE(is_strictly_serializable({failed, {2, 3, {reads(0, 7)}}, {4, 5, {reads(0, 0)}}}, 1));
}

TEST(History, RejectsWriteSkew) {
  EXPECT_FALSE(is_strictly_serializable(
      {{1, 3, {reads(0, 0), writes(1, 1)}}, {2, 4, {reads(1, 0), writes(0, 2)}}}, 2));
}

}  // namespace
}  // namespace fusee::test
