#pragma once

#include <nlohmann/json.hpp>

#include "fuseecore/cluster/view.h"

// Defined in messages.cc. Slow to compile: include it only where JSON is built or taken apart.
namespace fusee {

void to_json(nlohmann::json& json, const View& view);
// Throws if the view is malformed or its map does not fit its members.
void from_json(const nlohmann::json& json, View& view);

}  // namespace fusee
