#include "gateway/commands/families.h"

namespace fusee {

void add_bitmap_commands(CommandTable& /*table*/) {}

}  // namespace fusee
