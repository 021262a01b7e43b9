#pragma once

#include <string_view>

// Files in the directory of `fusee up` by which its gateways tell it how to stop.
namespace fusee::stop_note {

// Exists while save points are in force.
inline constexpr std::string_view kSavePoints = "save-on-stop";
// SHUTDOWN leaves one of these three, and ends its gateway.
inline constexpr std::string_view kSave = "shutdown-save";
inline constexpr std::string_view kTrySave = "shutdown-force";
inline constexpr std::string_view kNoSave = "shutdown-nosave";

}  // namespace fusee::stop_note
