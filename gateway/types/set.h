#pragma once

#include <cstdint>
#include <string_view>

#include "gateway/types/member_map.h"

namespace fusee {

// Orders integers in their canonical text.
[[nodiscard]] bool integer_text_less(std::string_view left, std::string_view right);

// Members without values. While it has held only a few integers, they are packed in ascending
// order, which is how Redis returns them.
class Set : public MemberMap {
 public:
  using MemberMap::MemberMap;

  [[nodiscard]] bool is_integer_set() const;
  // True if the member is new.
  bool add(std::string_view member, uint64_t max_integers);
};

}  // namespace fusee
