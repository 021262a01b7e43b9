#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "gateway/commands/call.h"
#include "gateway/types/member_map.h"

// What the commands on all kinds of collections share.
namespace fusee {

// Null for an absent key. Another type ends the command.
inline Collection* collection_in(const std::optional<Value>& value, ValueType type) {
  if (value && value->type != type) throw CommandError(errors::kWrongType);
  return value ? value->collection : nullptr;
}
// For reading: counts as a keyspace hit or miss.
inline Collection* look_up_collection(const Call& call, Key key, ValueType type) {
  return collection_in(call.look_up(key), type);
}
inline Collection* find_collection(const Call& call, Key key, ValueType type) {
  return collection_in(call.db().find(key), type);
}
// A write, so no error may follow it.
Collection* find_or_create(const Call& call, Key key, ValueType type);

// An integer of at least `least`; anything else gives `error`.
int64_t to_integer_from(std::string_view word, int64_t least, std::string_view error);

// From `start` to `stop` inclusive, where negative indexes count from the end.
RankRange rank_range(int64_t start, int64_t stop, uint64_t size);
// As much of `part` as lies in `whole`, counting from the end at which `direction` starts.
RankRange part_of(RankRange whole, RankRange part, Direction direction);

// The arguments of LMPOP and its kin: numkeys key... END [COUNT count]
struct MultiPop {
  Words keys;
  bool from_first_end = false;
  uint64_t count = 1;
};
MultiPop parse_multi_pop(Words words, std::string_view first_end, std::string_view other_end);

// All of HDEL and SREM.
void remove_members(const Call& call, ValueType type, uint32_t kind, std::string_view event);

// Gives the text that a reply shows for a member's value, in `buffer` if it needs one.
using ValueText = std::string_view (*)(Element& member, std::string& buffer);

// All of HSCAN and its kin. With no `value_text`, only names are listed.
void scan_members(const Call& call, ValueType type, ValueText value_text);

// All of HRANDFIELD and its kin. `with_values` is the option's keyword, if there is one.
using ValueWriter = void (*)(Reply& reply, Element& member);
void reply_with_random_members(const Call& call, ValueType type, std::string_view with_values = {},
                               ValueWriter write_value = nullptr);

}  // namespace fusee
