#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "gateway/persistence/draft_file.h"
#include "gateway/persistence/progress.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// Throws DataLost if any region has lost every replica.
void require_whole_pool(const Session& session);

// Replaces the draft's file with the whole cluster as it is at one instant, or throws and leaves it
// as it was. `at_instant` must not suspend. Returns a sentence on what was written.
std::string write_snapshot(GatewayState& gateway, DraftFile& draft, Progress progress,
                           const std::function<void()>& at_instant = {});

}  // namespace fusee
