#pragma once

#include <string>
#include <vector>

#include "gateway/config/settings.h"

namespace fusee {

// Reads a file in redis.conf's syntax into `settings`, and returns a warning for each directive
// that it ignores. Throws std::runtime_error with the file, the line and the reason.
[[nodiscard]] std::vector<std::string> load_config_file(const std::string& path,
                                                        Settings& settings);

}  // namespace fusee
