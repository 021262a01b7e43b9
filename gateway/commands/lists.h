#pragma once

#include <algorithm>

#include "gateway/commands/collections.h"
#include "gateway/commands/command_table.h"
#include "gateway/commands/deletion.h"
#include "gateway/types/list.h"

// What the files of list commands share.
namespace fusee {

// The way into a list from each of its ends.
inline constexpr Direction kLeft = Direction::forward;
inline constexpr Direction kRight = Direction::backward;

inline List list_if_any(const Call& call, Key key) {
  return List(find_collection(call, key, ValueType::list), call.settings().list_packed_size);
}

inline List list_to_grow(const Call& call, Key key) {
  return List(find_or_create(call, key, ValueType::list), call.settings().list_packed_size);
}

inline void note_push(const Call& call, Key key, Direction end) {
  call.notify(event_class::kList, end == kLeft ? "lpush" : "rpush", key);
}

// Also deletes the key if nothing is left.
inline void note_removal(const Call& call, std::string_view event, Key key, const List& list) {
  call.notify(event_class::kList, event, key);
  if (list.size() == 0) delete_key(call, key);
}

inline RankRange range_at(Direction end, const List& list, uint64_t wanted) {
  const uint64_t count = std::min(wanted, list.size());
  return {end == kLeft ? 0 : list.size() - count, count};
}

inline void reply_with_elements(const Call& call, const List& list, RankRange range,
                                Direction direction) {
  list.visit(range.first, range.count, direction, [&](Element& element) {
    call.reply().bulk(element.value());
    return true;
  });
}

void add_list_pop_commands(CommandTable& table);

}  // namespace fusee
