#pragma once

#include "gateway/commands/call.h"

// What commands ask about their client's permissions. None of these suspends.
namespace fusee {

// For a command inside EXEC or a script. If it is not allowed, writes the error and returns true.
[[nodiscard]] bool refuse_nested(Call::Context& context, const Command& command, Words words);

// The command must accept the number of words.
[[nodiscard]] bool user_permits(const Peer& peer, const Command& command, Words words);

// Ends a SORT whose `option` would read keys that its user may not.
void check_sort_pattern(const Call& call, std::string_view option);

}  // namespace fusee
