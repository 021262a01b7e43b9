#include "gateway/commands/families.h"

namespace fusee {

void add_stream_commands(CommandTable& /*table*/) {}

}  // namespace fusee
