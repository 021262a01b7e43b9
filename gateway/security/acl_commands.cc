#include "gateway/commands/families.h"

namespace fusee {

void add_acl_commands(CommandTable& /*table*/) {}

}  // namespace fusee
