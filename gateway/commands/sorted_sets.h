#pragma once

#include <span>
#include <string_view>

#include "gateway/commands/collections.h"
#include "gateway/types/sorted_set.h"

// What the commands on sorted sets share, the geo commands included.
namespace fusee {

class CommandTable;

void add_zset_range_commands(CommandTable& table);
void add_zset_pop_commands(CommandTable& table);
void add_zset_algebra_commands(CommandTable& table);
void add_geo_search_commands(CommandTable& table);

inline SortedSet sorted_set_to_read(const Call& call, size_t key = 1) {
  return SortedSet(look_up_collection(call, call.key(key), ValueType::zset));
}
inline SortedSet sorted_set_if_any(const Call& call) {
  return SortedSet(find_collection(call, call.key(1), ValueType::zset));
}
inline PackedLimits sorted_set_limits(const Call& call) {
  return {call.settings().zset_packed_entries, call.settings().zset_packed_bytes};
}

double to_score(std::string_view word, std::string_view error = errors::kNotFloat);

// ZADD's options.
struct ScoreRules {
  bool only_new = false;
  bool only_present = false;
  bool only_greater = false;
  bool only_less = false;
  bool count_changed = false;
  bool increment = false;  // for one member
};
// Does the rest of ZADD on the first key, and replies.
void add_scored_members(Call& call, std::span<const ScoredMember> members, ScoreRules rules);

// Announces that members were removed, and erases the key if none is left.
void finish_removal(Call& call, Key key, const SortedSet& set, std::string_view event);
// Replaces the key with the set that `fill` makes, or erases it if that is empty, and replies with
// the size. `fill` may read the key.
void store_sorted_set(Call& call, Key key, std::string_view event,
                      absl::FunctionRef<void(SortedSet&)> fill);

// A list of members, with or without scores.
void start_member_list(Reply& reply, uint64_t count, bool with_scores);
void list_member(Reply& reply, ScoredMember member, bool with_scores);

namespace errors {

inline constexpr Text kXxWithNx = "ERR XX and NX options at the same time are not compatible";
inline constexpr Text kGtLtWithNx =
    "ERR GT, LT, and/or NX options at the same time are not compatible";
inline constexpr Text kSeveralIncrements =
    "ERR INCR option supports a single increment-element pair";
inline constexpr Text kScoreIsNan = "ERR resulting score is not a number (NaN)";
inline constexpr Text kScoreRange = "ERR min or max is not a float";
inline constexpr Text kNameRange = "ERR min or max not valid string range item";
inline constexpr Text kLimitByRank =
    "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX";
inline constexpr Text kScoresByName =
    "ERR syntax error, WITHSCORES not supported in combination with BYLEX";
inline constexpr Text kNoInputKeys = "ERR at least 1 input key is needed for '{}' command";
inline constexpr Text kWeightNotFloat = "ERR weight value is not a float";

}  // namespace errors
}  // namespace fusee
