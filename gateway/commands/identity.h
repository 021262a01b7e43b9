#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <string_view>

#include "gateway/commands/errors.h"

namespace fusee {

// The Redis whose replies Fusee gives.
inline constexpr std::string_view kRedisVersion = "7.0.15";

// A client's own text may not break CLIENT LIST's lines. `what` names it in the error.
inline std::string_view checked_label(std::string_view text, std::string_view what) {
  if (std::ranges::any_of(text, [](char letter) { return letter < '!' || letter > '~'; })) {
    throw CommandError(fmt::format(errors::kNotOneWord, what));
  }
  return text;
}

inline std::string_view checked_client_name(std::string_view name) {
  return checked_label(name, "Client names");
}

}  // namespace fusee
