#include "gateway/config/process_settings.h"

#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <algorithm>

namespace fusee {

uint64_t make_room_for_clients() {
  constexpr uint64_t kOwnDescriptors = 128;  // listeners, and links to the master and the nodes
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  if (setrlimit(RLIMIT_NOFILE, &raised) == 0) limit = raised;
  return limit.rlim_cur - std::min<uint64_t>(kOwnDescriptors, limit.rlim_cur / 2);
}

void apply_log_level(const Settings& settings) {
  const std::string& level = settings.log_level;
  if (level == "warning") return spdlog::set_level(spdlog::level::warn);
  spdlog::set_level(level == "notice" ? spdlog::level::info : spdlog::level::debug);
}

}  // namespace fusee
