#include "gateway/commands/families.h"

namespace fusee {

void add_watching_commands(CommandTable& /*table*/) {}

}  // namespace fusee
