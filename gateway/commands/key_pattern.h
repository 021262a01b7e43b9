#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gateway/commands/working_memory.h"

namespace fusee {

// What SORT's BY and GET take. The first star stands for an element, and gives the name of a
// string, or of a hash if "->field" comes after it. "#" is the element itself.
class KeyPattern {
 public:
  explicit KeyPattern(std::string_view text);

  [[nodiscard]] bool has_star() const { return has_star_; }
  // Fetches the keys for these elements together, ahead of look_up().
  void preload(const Call& call, Words elements) const;
  // Nothing if the key or the field is absent, or the key has another type.
  [[nodiscard]] std::optional<std::string> look_up(const Call& call, WorkingMemory& memory,
                                                   std::string_view element) const;

 private:
  [[nodiscard]] std::string key_for(std::string_view element) const;

  bool is_element_ = false;
  bool has_star_ = false;
  std::string_view before_;
  std::string_view after_;
  std::string_view field_;  // empty for a string
};

}  // namespace fusee
