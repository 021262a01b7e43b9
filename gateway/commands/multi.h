#pragma once

#include "gateway/commands/call.h"

namespace fusee {

// For a request that arrives while Peer::multi is open: queues or refuses it. False if it is one
// that runs at once, such as EXEC. A null `command` is refused by the caller.
bool queue_in_multi(Call::Context& context, const Command* command, Words words);

}  // namespace fusee
