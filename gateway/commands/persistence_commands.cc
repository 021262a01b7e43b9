#include "gateway/commands/families.h"

namespace fusee {

void add_persistence_commands(CommandTable& /*table*/) {}

}  // namespace fusee
