#pragma once

#include <cstdint>

#include "gateway/config/settings.h"

// The settings that act on the process as a whole.
namespace fusee {

// Raises the descriptor limit as far as it goes, and returns how many clients fit under it.
[[nodiscard]] uint64_t make_room_for_clients(size_t threads = 1);

// Sets the log level, and lowers maxclients if the descriptors do not suffice.
void apply_to_process(Settings& settings, size_t threads);

}  // namespace fusee
