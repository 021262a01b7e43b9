#pragma once

#include "gateway/commands/call.h"
#include "gateway/monitoring/command_records.h"

namespace fusee {

// Runs a command once. A CommandError becomes its reply.
void invoke(Call::Context& context, const Command& command, Words words);

// Starts a transaction's body: drops what an earlier attempt left, back to the reply's `start`.
inline void begin_attempt(Call::Context& context, Transaction& db, size_t start) {
  context.reply.rewind(start);
  context.tally = {};
  context.effects.clear();
  context.records.clear();
  context.transaction = &db;
}

// Call it in a catch block. The error for a failure of the pool or an aborted command. Rethrows
// anything else.
[[nodiscard]] std::string describe_failure();

// Call it in a catch block. Replaces what was written since `start` with that error, once per
// command.
void report_failure(Call::Context& context, size_t start, size_t commands);

}  // namespace fusee
