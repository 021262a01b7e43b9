#include "gateway/commands/effects.h"

namespace fusee {

bool Effects::KeyEvent::is_change() const {
  return (kind & (event_class::kKeyMiss | event_class::kNew | event_class::kTrackedRead)) == 0;
}

std::optional<ValueType> Effects::KeyEvent::takes_from() const {
  if (event == "lpop" || event == "rpop") return ValueType::list;
  if (event == "zpopmin" || event == "zpopmax") return ValueType::zset;
  return std::nullopt;
}

bool Effects::note_publication(ChannelKind kind, std::string_view channel,
                               std::string_view message) {
  constexpr size_t kMostPublishedBytes = size_t{1} << 30;
  const size_t bytes = sizeof(Publication) + channel.size() + message.size();
  if (published_bytes + bytes > kMostPublishedBytes) return false;
  published_bytes += bytes;
  publications.push_back({kind, std::string(channel), std::string(message), key_events.size()});
  return true;
}

void Effects::record(uint32_t kind, std::string_view event, Key key) {
  if (key_events.size() < event_room) {
    key_events.push_back({kind, event, key.db, std::string(key.name)});
  } else {
    unrecorded = true;
  }
}

void Effects::record_read(Key key, bool found) {
  if ((noted_reads & event_class::kTrackedRead) != 0) record(event_class::kTrackedRead, "", key);
  if (!found && (noted_reads & event_class::kKeyMiss) != 0) {
    record(event_class::kKeyMiss, "keymiss", key);
  }
}

// An idle connection keeps little.
void Effects::drop_records() {
  constexpr size_t kKeptRecords = 16;
  key_events.clear();
  publications.clear();
  published_bytes = 0;
  if (key_events.capacity() > kKeptRecords) key_events.shrink_to_fit();
  if (publications.capacity() > kKeptRecords) publications.shrink_to_fit();
}

}  // namespace fusee
