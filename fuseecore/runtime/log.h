#pragma once

#include <string>
#include <string_view>

// spdlog's default logger, without the cost of compiling its headers.
namespace fusee {

// Logs to stderr, with `name` on every line.
void start_logging(const std::string& name);

void log_info(std::string_view message);
void log_warning(std::string_view message);

// Replaces what is not printable ASCII, so that a peer's text cannot forge lines or drive a
// terminal, and cuts it to `limit` bytes.
[[nodiscard]] std::string printable(std::string_view text, size_t limit = 400);

}  // namespace fusee
