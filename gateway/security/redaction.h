#pragma once

#include <string_view>
#include <vector>

#include "gateway/commands/command.h"

namespace fusee {

// What stands for a secret wherever a request is shown.
inline constexpr std::string_view kRedacted = "(redacted)";

// Whether each word of a request may be a password or a password's hash. It goes by the words
// alone, so it also covers requests that were refused.
[[nodiscard]] std::vector<bool> secret_words(Words words);

// The request with kRedacted in place of each secret.
[[nodiscard]] std::vector<std::string_view> redacted(Words words);

}  // namespace fusee
