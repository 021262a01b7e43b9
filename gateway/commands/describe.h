#pragma once

#include "gateway/commands/command.h"
#include "gateway/resp/reply.h"

// A command in the reply formats of COMMAND.
namespace fusee {

void write_command_info(Reply& reply, const Command& command);
void write_command_docs(Reply& reply, const Command& command);
void write_key_use(Reply& reply, uint32_t use);

}  // namespace fusee
