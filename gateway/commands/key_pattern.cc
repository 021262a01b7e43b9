#include "gateway/commands/key_pattern.h"

#include <vector>

#include "gateway/types/member_map.h"

namespace fusee {
namespace {

// About what a transaction keeps for each key that it has read, besides its name and its object.
constexpr uint64_t kRememberedKeyBytes = 256;
constexpr size_t kMaxPreloadedKeyBytes = 256;

std::string_view before_zero_byte(std::string_view text) {
  return text.substr(0, text.find('\0'));
}

}  // namespace

// Redis looks for the marks no further than a zero byte.
KeyPattern::KeyPattern(std::string_view text) : is_element_(before_zero_byte(text) == "#") {
  const size_t star = before_zero_byte(text).find('*');
  if (star == std::string_view::npos) return;
  has_star_ = true;
  before_ = text.substr(0, star);
  after_ = text.substr(star + 1);
  const std::string_view searched = before_zero_byte(after_);
  const size_t arrow = searched.find("->");
  if (arrow == std::string_view::npos || arrow + 2 == searched.size()) return;
  field_ = after_.substr(arrow + 2);
  after_ = after_.substr(0, arrow);
}

std::string KeyPattern::key_for(std::string_view element) const {
  return std::string(before_).append(element).append(after_);
}

void KeyPattern::preload(const Call& call, Words elements) const {
  if (!has_star_) return;
  std::vector<std::string> names;
  for (const std::string_view element : elements) {
    if (before_.size() + element.size() + after_.size() <= kMaxPreloadedKeyBytes) {
      names.push_back(key_for(element));
    }
  }
  std::vector<Key> keys;
  keys.reserve(names.size());
  for (const std::string& name : names) keys.push_back({call.key(1).db, name});
  call.db().preload(keys);
}

std::optional<std::string> KeyPattern::look_up(const Call& call, WorkingMemory& memory,
                                               std::string_view element) const {
  if (is_element_) return std::string(element);
  if (!has_star_ || before_.size() + element.size() + after_.size() > kMaxStringBytes) {
    return std::nullopt;
  }
  const std::string name = key_for(element);
  // The transaction keeps each key once, however often it is named.
  const bool is_new = memory.is_first_sight(name);
  if (is_new) memory.take(kRememberedKeyBytes + name.size());
  const auto value = call.look_up({call.key(1).db, name});
  if (!value) return std::nullopt;
  if (is_new) {
    memory.take(value->collection != nullptr
                    ? sizeof(Collection) + value->collection->packed().size()
                    : value->packed.size());
  }
  std::optional<std::string> text;
  if (field_.empty() && value->type == ValueType::string) {
    call.db().read(*value, 0, text.emplace(value->size, '\0'));
  } else if (!field_.empty() && value->type == ValueType::hash) {
    MemberMap(value->collection).find(field_, [&](Element& field) { text = field.value(); });
  }
  return text;
}

}  // namespace fusee
