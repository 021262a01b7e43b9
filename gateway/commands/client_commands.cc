#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/commands/identity.h"

namespace fusee {
namespace {

std::string flags_of(const Peer& peer) {
  std::string flags;
  if (peer.is_subscribed()) flags += 'P';
  if (peer.multi.open) flags += 'x';
  if (peer.blocked) flags += 'b';
  if (peer.tracking.on) flags += 't';
  if (peer.tracking.redirect_broken) flags += 'R';
  if (peer.tracking.broadcast) flags += 'B';
  if (peer.closing) flags += 'c';
  return flags.empty() ? "N" : flags;
}

std::string describe(const Peer& peer) {
  const auto seconds_since = [now = coarse_now()](std::chrono::milliseconds then) {
    return (now - then) / std::chrono::seconds(1);
  };
  const auto subscribed = [&](ChannelKind kind) { return peer.subscriptions.of(kind).size(); };
  const Peer::Transport transport = peer.transport();
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} "
      "multi={} qbuf={} qbuf-free={} argv-mem=0 multi-mem={} obl={} oll=0 omem={} tot-mem={} "
      "events={} cmd={} user=default redir={} resp={} lib-name={} lib-ver={}\n",
      peer.id, transport.address, transport.local_address, transport.descriptor, peer.name,
      seconds_since(peer.connected_at), seconds_since(peer.active_at), flags_of(peer), peer.db,
      subscribed(ChannelKind::plain), subscribed(ChannelKind::pattern),
      subscribed(ChannelKind::shard), peer.multi.open ? std::ssize(peer.multi.queue) : -1,
      transport.input_bytes, transport.input_room, peer.multi.queued_bytes, transport.output_bytes,
      transport.output_bytes, transport.buffer_bytes, transport.output_bytes == 0 ? "r" : "rw",
      peer.last_command != nullptr ? peer.last_command->name : "NULL",
      peer.tracking.shown_redirect(), static_cast<int>(peer.protocol), peer.library_name,
      peer.library_version);
}

void id(Call& call) {
  call.reply().integer(static_cast<int64_t>(call.peer().id));
}

void getname(Call& call) {
  const std::string& name = call.peer().name;
  name.empty() ? call.reply().null() : call.reply().bulk(name);
}

void setname(Call& call) {
  call.peer().name = checked_client_name(call.arg(2));
  call.reply().ok();
}

void setinfo(Call& call) {
  const std::string_view attribute = call.arg(2);
  const bool is_name = is_keyword(attribute, "lib-name");
  if (!is_name && !is_keyword(attribute, "lib-ver")) {
    throw CommandError(fmt::format(errors::kUnrecognizedOption, errors::excerpt(attribute)));
  }
  (is_name ? call.peer().library_name : call.peer().library_version) =
      checked_label(call.arg(3), attribute);
  call.reply().ok();
}

void info(Call& call) {
  call.reply().verbatim(describe(call.peer()));
}

// No client of a gateway is a master or a replica.
bool is_of_type(const Peer& peer, std::string_view type) {
  if (is_keyword(type, "normal")) return !peer.is_subscribed();
  if (is_keyword(type, "pubsub")) return peer.is_subscribed();
  for (const std::string_view other : {"master", "replica", "slave"}) {
    if (is_keyword(type, other)) return false;
  }
  throw CommandError(fmt::format(errors::kClientType, errors::excerpt(type)));
}

void list(Call& call) {
  const auto& peers = call.gateway().peers;
  std::string text;
  const auto add = [&](const Peer& peer) {
    text += describe(peer);
    call.reply().check_room(text.size());
  };
  ArgParser args(call.args_from(2));
  if (args.take("id", 1)) {
    while (!args.done()) {
      const auto found = peers.find(to_integer(args.next(), errors::kClientId));
      if (found != peers.end()) add(*found->second);
    }
  } else {
    const bool by_type = args.remaining() == 2 && args.take("type");
    if (!by_type) args.expect_end();
    for (const auto& [number, peer] : peers) {
      if (!by_type || is_of_type(*peer, call.arg(3))) add(*peer);
    }
  }
  call.reply().verbatim(text);
}

}  // namespace

void add_client_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kFlags = kNoScript | kLoading | kStale;
  // clang-format off
  table.add({"connection", Scope::gateway}, {
    {"client", -2, nullptr, 0, {}, "2.4.0", "", "Inspect and label connections"},
  });
  table.add({"connection", Scope::gateway, acl::kConnection}, {
    {"client|id", 2, id, kFlags, {}, "5.0.0", "",
     "Tell this connection's number, which is unique across gateways"},
    {"client|getname", 2, getname, kFlags, {}, "2.6.9", "", "Tell this connection's name"},
    {"client|setname", 3, setname, kFlags, {}, "2.6.9", "connection-name", "Name this connection"},
    {"client|setinfo", 4, setinfo, kFlags, {}, "7.2.0", "(LIB-NAME=libname | LIB-VER=libver)",
     "Record which library this connection uses"},
    {"client|info", 2, info, kFlags, {}, "6.2.0", "", "Describe this connection"},
    {"client|list", -2, list, kFlags | kAdmin, {}, "2.4.0",
     "[TYPE=(NORMAL | MASTER | REPLICA | PUBSUB)] [ID=client-id:integer ...]",
     "Describe this gateway's connections"},
    {"client|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands"},
  });
  // clang-format on
}

}  // namespace fusee
