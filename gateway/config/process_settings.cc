#include "gateway/config/process_settings.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"

namespace fusee {

uint64_t make_room_for_clients(size_t threads) {
  // For listeners and links. Each further thread has its own, to the nodes and the other threads.
  const uint64_t own_descriptors = 128 + (threads - 1) * (threads + 64);
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  if (setrlimit(RLIMIT_NOFILE, &raised) == 0) limit = raised;
  return limit.rlim_cur - std::min<uint64_t>(own_descriptors, limit.rlim_cur / 2);
}

void apply_to_process(Settings& settings, size_t threads) {
  const std::string& level = settings.log_level;
  spdlog::set_level(level == "notice" ? spdlog::level::info : spdlog::level::debug);
  if (level == "warning") spdlog::set_level(spdlog::level::warn);

  const uint64_t room = make_room_for_clients(threads);
  if (settings.max_clients <= room) return;
  log_warning(fmt::format("Lowering maxclients from {} to {}; raise `ulimit -n` for more",
                          settings.max_clients, room));
  settings.max_clients = room;
}

}  // namespace fusee
