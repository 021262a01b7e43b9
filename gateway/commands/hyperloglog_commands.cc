#include "gateway/commands/families.h"

namespace fusee {

void add_hyperloglog_commands(CommandTable& /*table*/) {}

}  // namespace fusee
