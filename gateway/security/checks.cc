#include "gateway/security/checks.h"

#include <fmt/core.h>

#include "gateway/security/access_control.h"
#include "gateway/security/acl_errors.h"

namespace fusee {
namespace {

std::string nested_refusal(Denial::Reason reason, Nesting nesting) {
  const bool in_script = nesting == Nesting::script;
  std::string_view what =
      in_script ? "run this command or subcommand" : "execute the command or subcommand";
  if (reason == Denial::Reason::key) {
    what = in_script ? "access at least one of the keys mentioned in the command arguments"
                     : "touch the specified keys";
  } else if (reason == Denial::Reason::channel) {
    what = in_script ? "publish to the channel mentioned in the command"
                     : "access one of the channels used as arguments";
  }
  return in_script ? fmt::format(errors::kDeniedInScript, what)
                   : fmt::format(errors::kDeniedAtExec, what);
}

}  // namespace

bool refuse_nested(Call::Context& context, const Command& command, Words words) {
  const std::optional<Denial> denial = context.peer.user->check(command, words);
  if (!denial) return false;
  context.gateway.access->log_denial(context.peer, *denial, command, words, context.nesting);
  context.reply.error(nested_refusal(denial->reason, context.nesting));
  return true;
}

bool user_permits(const Peer& peer, const Command& command, Words words) {
  return peer.unrestricted || !peer.user->check(command, words);
}

void check_sort_pattern(const Call& call, std::string_view option) {
  const Peer& peer = call.peer();
  if (peer.unrestricted || peer.user->reads_every_key_in(call.command(), call.args_from(0))) return;
  throw CommandError(fmt::format(errors::kSortPatternDenied, option));
}

}  // namespace fusee
