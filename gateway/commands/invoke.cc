#include "gateway/commands/invoke.h"

#include <fmt/core.h>

#include "fuseecore/runtime/log.h"
#include "gateway/security/checks.h"

namespace fusee {

std::string describe_failure() {
  try {
    throw;
  } catch (const AbortedCommand& error) {
    return error.what();
  } catch (const OutOfMemory&) {
    return std::string(errors::kOutOfMemory);
  } catch (const Unavailable& error) {
    return fmt::format(errors::kUnavailable, error.what());
  } catch (const Corruption& error) {
    log_warning(fmt::format("The pool is damaged: {}", error.what()));
    return fmt::format(errors::kCorruption, error.what());
  }
}

void invoke(Call::Context& context, const Command& command, Words words) {
  if (context.nesting != Nesting::none && !context.peer.unrestricted &&
      refuse_nested(context, command, words)) {
    ++context.tally.errors;
    return;
  }
  const size_t start = context.reply.position();
  Call call(context, command, words);
  ++context.tally.commands;
  try {
    if (context.over_limit && (command.flags & flag::kDenyOom) != 0)
      throw CommandError(errors::kOutOfMemory);
    command.run(call);
    context.tally.writes += command.flags & flag::kWrite;
  } catch (const CommandError& error) {
    context.reply.rewind(start);
    context.reply.error(error.what());
    ++context.tally.errors;
  }
}

void Call::run_nested(const Command& command, Words words, Reply& reply, Nesting nesting) const {
  Context inner{.gateway = context_.gateway,
                .peer = context_.peer,
                .reply = reply,
                .effects = context_.effects,
                .transaction = context_.transaction,
                .nesting = nesting,
                // What has begun to write may finish.
                .over_limit = context_.over_limit && context_.tally.writes == 0,
                .outer = &context_};
  invoke(inner, command, words);
  context_.tally += inner.tally;
}

void report_failure(Call::Context& context, size_t start, size_t commands) {
  context.reply.rewind(start);
  const std::string text = describe_failure();
  for (size_t i = 0; i < commands; ++i) context.reply.error(text);
  context.tally = {.commands = commands, .errors = commands};
  context.effects.clear();
}

}  // namespace fusee
