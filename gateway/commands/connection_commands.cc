#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/commands/identity.h"
#include "gateway/messaging/messaging.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/security/access_control.h"
#include "gateway/security/acl_errors.h"

namespace fusee {
namespace {

void ping(Call& call) {
  if (call.size() > 2) throw CommandError(fmt::format(errors::kArity, call.command().name));
  const Peer& peer = call.peer();
  if (!call.nested() &&
      (peer.is_subscribed() || peer.tracking.on || !peer.redirected_from.empty())) {
    // As on one server, the reply comes behind whatever was announced before the request.
    call.gateway().bus.catch_up();
    call.effects().reply_follows_pushes = true;
    if (peer.is_subscribed() && !call.reply().resp3()) {
      call.reply().array(2);
      call.reply().bulk("pong");
      return call.reply().bulk(call.size() == 2 ? call.arg(1) : "");
    }
  }
  call.size() == 2 ? call.reply().bulk(call.arg(1)) : call.reply().status("PONG");
}

void echo(Call& call) {
  call.reply().bulk(call.arg(1));
}

void select_database(Call& call) {
  call.peer().db = to_database(call.arg(1));
  call.reply().ok();
}

void quit(Call& call) {
  call.peer().closing = true;
  call.reply().ok();
}

void reset(Call& call) {
  Peer& peer = call.peer();
  const bool was_subscribed = peer.is_subscribed();
  call.gateway().messaging->forget(peer);
  if (was_subscribed) call.gateway().bus.catch_up();
  call.effects().reply_follows_pushes = true;
  peer.db = 0;
  peer.protocol = Protocol::resp2;
  peer.name.clear();
  peer.multi = {};
  peer.replies_off = peer.no_evict = false;
  peer.replies_to_skip = 0;
  call.gateway().monitoring->feed.remove(peer);
  call.gateway().access->greet(peer);
  call.reply().status("RESET");
}

void auth(Call& call) {
  if (call.size() > 3) throw CommandError(errors::kSyntax);
  AccessControl& access = *call.gateway().access;
  const bool names_user = call.size() == 3;
  if (!names_user && access.default_user().needs_no_password())
    throw CommandError(errors::kNoPassword);
  access.authenticate(call.peer(), names_user ? call.arg(1) : kDefaultUser,
                      call.arg(call.size() - 1), call.arg(0));
  call.reply().ok();
}

Protocol negotiate(const Call& call) {
  ArgParser args(call.args_from(1));
  const int64_t version = to_integer(args.next(), errors::kProtocolNumber);
  if (version != 2 && version != 3) throw CommandError(errors::kNoProtocol);
  while (!args.done()) {
    if (args.take("auth", 2)) {
      const std::string_view user = args.next();
      call.gateway().access->authenticate(call.peer(), user, args.next(), call.arg(0));
    } else if (args.take("setname", 1)) {
      call.peer().name = checked_client_name(args.next());
    } else {
      throw CommandError(fmt::format(errors::kHelloOption, errors::excerpt(args.next())));
    }
  }
  return static_cast<Protocol>(version);
}

void hello(Call& call) {
  const Protocol protocol = call.size() > 1 ? negotiate(call) : call.peer().protocol;
  if (call.gateway().access->needs_password(call.peer()))
    throw CommandError(errors::kHelloNeedsAuth);
  call.peer().protocol = protocol;
  Reply& reply = call.reply();
  const auto field = [&](std::string_view name) -> Reply& {
    reply.bulk(name);
    return reply;
  };
  reply.map(7);
  field("server").bulk("redis");
  field("version").bulk(kRedisVersion);
  field("proto").integer(static_cast<int64_t>(call.peer().protocol));
  field("id").integer(static_cast<int64_t>(call.peer().id));
  field("mode").bulk("standalone");
  field("role").bulk("master");
  field("modules").array(0);
}

}  // namespace

void add_connection_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kAnyTime = kLoading | kStale | kFast;
  constexpr uint32_t kHandshake = kAnyTime | kNoScript | kNoAuth | kAllowBusy;
  // clang-format off
  table.add({"connection", Scope::either, acl::kConnection}, {
    {"ping", -1, ping, kFast, {}, "1.0.0", "[message]", "Check that the gateway answers"},
    {"echo", 2, echo, kAnyTime, {}, "1.0.0", "message", "Send a message back"},
    {"select", 2, select_database, kAnyTime, {}, "1.0.0", "index:integer",
     "Choose this connection's database"},
  });
  table.add({"connection", Scope::gateway, acl::kConnection}, {
    {"quit", -1, quit, kHandshake, {}, "1.0.0", "", "Hang up after the pending replies"},
    {"reset", 1, reset, kHandshake, {}, "6.2.0", "", "Make this connection as it was when new"},
    {"auth", -2, auth, kHandshake, {}, "1.0.0", "[username] password", "Log in"},
    {"hello", -1, hello, kHandshake, {}, "6.0.0",
     "[protover:integer [AUTH=(username password)] [SETNAME=clientname]]",
     "Choose the protocol and learn about the server"},
  });
  // clang-format on
}

}  // namespace fusee
