#include "gateway/commands/call.h"
#include "gateway/commands/families.h"
#include "gateway/commands/identity.h"
#include "gateway/commands/timeout.h"
#include "gateway/monitoring/monitoring.h"
#include "gateway/security/access_control.h"

namespace fusee {
namespace {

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
  call.reply().verbatim(describe_client(call.peer()));
}

ClientControl& control_of(const Call& call) {
  return call.gateway().monitoring->clients;
}

std::string to_client_type(std::string_view word) {
  for (const std::string_view type : {"normal", "pubsub", "master", "replica", "slave"}) {
    if (is_keyword(word, type)) return std::string(type);
  }
  throw CommandError(fmt::format(errors::kClientType, errors::excerpt(word)));
}

void list(Call& call) {
  ClientFilter filter;
  ArgParser args(call.args_from(2));
  if (args.take("id", 1)) {
    while (!args.done()) filter.ids.push_back(to_integer(args.next(), errors::kClientId));
  } else if (args.remaining() == 2 && args.take("type")) {
    filter.type = to_client_type(args.next());
  }
  args.expect_end();
  call.reply().verbatim(control_of(call).list(filter));
}

// An empty address must match nobody, and not everybody.
std::string to_address(std::string_view word) {
  return std::string(word.empty() ? "-" : word);
}

ClientFilter parse_kill_filter(const Call& call) {
  constexpr errors::Text kIdRange = "ERR client-id should be greater than 0";
  ClientFilter filter{.spared_id = call.peer().id};
  for (ArgParser args(call.args_from(2)); !args.done();) {
    if (args.take("id", 1)) {
      const int64_t id = to_integer(args.next(), kIdRange);
      if (id < 1) throw CommandError(kIdRange);
      filter.ids = {static_cast<uint64_t>(id)};
    } else if (args.take("type", 1)) {
      filter.type = to_client_type(args.next());
    } else if (args.take("addr", 1)) {
      filter.address = to_address(args.next());
    } else if (args.take("laddr", 1)) {
      filter.local_address = to_address(args.next());
    } else if (args.take("user", 1)) {
      filter.user = args.next();
      const auto is_named = [&](const auto& user) { return user.first == filter.user; };
      if (filter.user.empty() ||
          std::ranges::none_of(call.gateway().access->all_users(), is_named)) {
        throw CommandError(fmt::format("ERR No such user '{}'", errors::excerpt(filter.user)));
      }
    } else if (args.take("skipme", 1)) {
      const bool skips = args.take("yes");
      if (!skips && !args.take("no")) throw CommandError(errors::kSyntax);
      filter.spared_id = skips ? call.peer().id : 0;
    } else {
      throw CommandError(errors::kSyntax);
    }
  }
  return filter;
}

void kill_clients(Call& call) {
  if (call.size() > 3) {
    return call.reply().integer(
        static_cast<int64_t>(control_of(call).kill(parse_kill_filter(call), call.peer())));
  }
  if (control_of(call).kill({.address = to_address(call.arg(2))}, call.peer()) == 0)
    throw CommandError("ERR No such client");
  call.reply().ok();
}

void pause_clients(Call& call) {
  if (call.size() > 4) {
    throw CommandError(fmt::format(
        "ERR unknown subcommand or wrong number of arguments for '{}'. Try CLIENT HELP.",
        errors::excerpt(call.arg(1))));
  }
  const bool only_writes = call.size() == 4 && is_keyword(call.arg(3), "write");
  if (call.size() == 4 && !only_writes && !is_keyword(call.arg(3), "all"))
    throw CommandError("ERR CLIENT PAUSE mode must be WRITE or ALL");
  const Micros time = to_timeout_in_milliseconds(call.arg(2), unix_micros() / 1000);
  if (time > Micros::zero())
    control_of(call).pause(time / std::chrono::milliseconds(1), only_writes);
  call.reply().ok();
}

void unpause_clients(Call& call) {
  control_of(call).pause(0, false);
  call.reply().ok();
}

void choose_replies(Call& call) {
  Peer& peer = call.peer();
  if (call.nested()) throw CommandError("ERR CLIENT REPLY is not supported inside a transaction");
  if (is_keyword(call.arg(2), "on")) {
    peer.replies_off = false;
    peer.replies_to_skip = 0;
    call.reply().ok();
  } else if (is_keyword(call.arg(2), "off")) {
    peer.replies_off = true;
  } else if (is_keyword(call.arg(2), "skip")) {
    // This command's own, and the next.
    if (!peer.replies_off) peer.replies_to_skip = 2;
  } else {
    throw CommandError(errors::kSyntax);
  }
}

// Gateways close no client to save memory, so the flag is only shown.
void no_evict(Call& call) {
  if (!is_keyword(call.arg(2), "on") && !is_keyword(call.arg(2), "off"))
    throw CommandError(errors::kSyntax);
  call.peer().no_evict = is_keyword(call.arg(2), "on");
  call.reply().ok();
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
     "Describe the connections of all gateways"},
    {"client|kill", -3, kill_clients, kFlags | kAdmin, {}, "2.4.0",
     "[address] [ID=client-id:integer] [TYPE=(NORMAL | MASTER | REPLICA | PUBSUB)] [USER=username] "
     "[ADDR=address] [LADDR=address] [SKIPME=(YES | NO)]", "Close connections on any gateway"},
    {"client|pause", -3, pause_clients, kFlags | kAdmin, {}, "2.9.50",
     "timeout:integer [WRITE | ALL]", "Hold back the commands of all gateways"},
    {"client|unpause", 2, unpause_clients, kFlags | kAdmin, {}, "6.2.0", "", "End a pause"},
    {"client|reply", 3, choose_replies, kFlags, {}, "3.2.0", "(ON | OFF | SKIP)",
     "Choose whether this connection gets replies"},
    {"client|no-evict", 3, no_evict, kFlags | kAdmin, {}, "7.0.0", "(ON | OFF)",
     "Mark this connection as one to keep"},
    {"client|help", 2, help, kLoading | kStale, {}, "5.0.0", "", "List these subcommands"},
  });
  // clang-format on
}

}  // namespace fusee
