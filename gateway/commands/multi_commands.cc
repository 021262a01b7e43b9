#include "gateway/commands/families.h"

#include "gateway/commands/multi.h"

namespace fusee {

bool queue_in_multi(Call::Context&, const Command*, Words) {
  return false;
}

void add_multi_commands(CommandTable& /*table*/) {}

}  // namespace fusee
