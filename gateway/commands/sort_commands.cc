#include "gateway/commands/families.h"

namespace fusee {

void add_sort_commands(CommandTable& /*table*/) {}

}  // namespace fusee
