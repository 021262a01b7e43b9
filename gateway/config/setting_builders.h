#pragma once

#include <cstdint>
#include <functional>
#include <limits>

#include "gateway/config/settings.h"

// Parts for tables of settings. What reads text throws std::invalid_argument with the reason.
namespace fusee::setting {

inline constexpr uint64_t kMegabyte = uint64_t{1} << 20;
inline constexpr uint64_t kMaxInt32 = std::numeric_limits<int32_t>::max();
inline constexpr uint64_t kMaxInt64 = std::numeric_limits<int64_t>::max();

void require(bool condition, const std::string& reason);
void require_range(uint64_t value, uint64_t least, uint64_t most);
std::vector<std::string> words_of(std::string_view text);
// A negative number comes out above every limit.
uint64_t read_count(std::string_view text);
uint64_t read_size(std::string_view text);
bool read_switch(std::string_view text);

// `field` is a member of Settings, or a generic function from them to a reference.
template <typename Field>
Setting number(std::string_view name, Field field, uint64_t (*read)(std::string_view),
               uint64_t least, uint64_t most) {
  return {name,
          [=](const Settings& settings) { return std::to_string(std::invoke(field, settings)); },
          [=](Settings& settings, std::string_view text) {
            const uint64_t value = read(text);
            require_range(value, least, most);
            auto& place = std::invoke(field, settings);
            place = static_cast<std::remove_reference_t<decltype(place)>>(value);
          }};
}

// Reports how Fusee behaves, and takes no other value.
Setting fixed(std::string_view name, const std::string& value, std::string_view why);
Setting only_at_start(Setting setting);
Setting several_words(Setting setting);
inline Setting protected_setting(Setting setting) {
  setting.is_protected = true;
  return setting;
}

// Each is defined in the file of its name.
std::vector<Setting> cache_settings();
std::vector<Setting> foreign_settings();
std::vector<Setting> security_settings();
std::vector<Setting> monitoring_settings();
std::vector<Setting> persistence_settings();

}  // namespace fusee::setting
