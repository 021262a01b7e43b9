#pragma once

#include <string>
#include <vector>

#include "gateway/config/settings.h"

namespace fusee {

// Changes the lines of a configuration file whose settings differ from `settings`, and adds those
// that it lacks. `users`, each a name and its rules, replace its `user` lines. Settings that are
// read only at the start stay. Throws std::runtime_error, and then leaves the file as it was.
void rewrite_config_file(const std::string& path, const Settings& settings,
                         const std::vector<std::vector<std::string>>& users);

}  // namespace fusee
