#include "gateway/commands/families.h"

namespace fusee {

void add_zset_commands(CommandTable& /*table*/) {}

}  // namespace fusee
