#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "gateway/config/settings.h"

namespace fusee {

// Reads a file in redis.conf's syntax into `settings`, and returns a warning for each directive
// that it ignores. Throws std::runtime_error with the file, the line and the reason.
[[nodiscard]] std::vector<std::string> load_config_file(const std::string& path,
                                                        Settings& settings);
// The same for text, which may not include files.
[[nodiscard]] std::vector<std::string> load_config_text(std::string_view text, Settings& settings);

// `word` as the file must spell it.
[[nodiscard]] std::string config_word(std::string_view word);

}  // namespace fusee
