#include "gateway/commands/families.h"

namespace fusee {

void add_pubsub_commands(CommandTable& /*table*/) {}

}  // namespace fusee
