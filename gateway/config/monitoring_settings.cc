#include "gateway/config/setting_builders.h"

namespace fusee::setting {

std::vector<Setting> monitoring_settings() {
  return {};
}

}  // namespace fusee::setting
