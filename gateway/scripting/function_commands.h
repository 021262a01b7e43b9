#pragma once

#include "gateway/commands/command_table.h"

namespace fusee {

void add_function_commands(CommandTable& table);

}  // namespace fusee
