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
// The last save's configuration, since the user's file may have changed or broken by then.
inline constexpr std::string_view kSaveSettings = "last-save.conf";
// The last save leaves this if it wrote the file while some client could still write.
inline constexpr std::string_view kSavedTooEarly = "saved-too-early";

}  // namespace fusee::stop_note
