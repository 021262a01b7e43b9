#include "gateway/config/setting_builders.h"

namespace fusee::setting {

std::vector<Setting> persistence_settings() {
  constexpr std::string_view kNoDisk = "Fusee keeps data in replicated memory and not on disk";
  return {several_words(fixed("save", "", kNoDisk)), fixed("appendonly", "no", kNoDisk)};
}

}  // namespace fusee::setting
