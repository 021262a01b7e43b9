#include "gateway/commands/families.h"

namespace fusee {

void add_script_commands(CommandTable& /*table*/) {}

}  // namespace fusee
