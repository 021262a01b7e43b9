#include "fuseecore/runtime/log.h"

#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <csignal>

namespace fusee {

void start_logging(const std::string& name) {
  // A log reader that goes away must not end the server.
  std::signal(SIGPIPE, SIG_IGN);
  spdlog::set_default_logger(spdlog::stderr_color_mt(name));
}

void log_info(std::string_view message) {
  spdlog::default_logger_raw()->log(spdlog::level::info, message);
}

void log_warning(std::string_view message) {
  spdlog::default_logger_raw()->log(spdlog::level::warn, message);
}

std::string printable(std::string_view text, size_t limit) {
  std::string result(text.substr(0, limit));
  std::ranges::replace_if(
      result, [](char letter) { return letter < ' ' || letter > '~'; }, '?');
  return result;
}

}  // namespace fusee
