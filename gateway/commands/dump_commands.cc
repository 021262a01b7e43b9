#include "gateway/commands/families.h"

namespace fusee {

void add_dump_commands(CommandTable& /*table*/) {}

}  // namespace fusee
