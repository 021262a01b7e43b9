#include "gateway/commands/families.h"

namespace fusee {

void add_geo_commands(CommandTable& /*table*/) {}

}  // namespace fusee
