#include <fmt/core.h>
#include <openssl/rand.h>

#include <algorithm>

#include "gateway/commands/families.h"
#include "gateway/security/access_control.h"
#include "gateway/security/acl_errors.h"

namespace fusee {
namespace {

AccessControl& access_of(const Call& call) {
  return *call.gateway().access;
}

void allow_one_argument(const Call& call) {
  if (call.size() > 3) throw CommandError(fmt::format(errors::kAclUsage, call.arg(1)));
}

void reply_with_texts(Reply& reply, const std::vector<std::string>& texts) {
  reply.array(texts.size());
  for (const std::string& text : texts) reply.bulk(text);
}

// Runs `action`, and makes an error reply of what it throws as an `Error`.
template <typename Error, typename Action>
auto reporting(Action action) {
  try {
    return action();
  } catch (const Error& error) {
    throw CommandError(fmt::format("ERR {}", error.what()));
  }
}

void acl_cat(Call& call) {
  allow_one_argument(call);
  std::vector<std::string> names;
  if (call.size() == 2) {
    for (const std::string_view name : acl::kNames) names.emplace_back(name.substr(1));
    return reply_with_texts(call.reply(), names);
  }
  const uint32_t category = find_acl_category(call.arg(2));
  if (category == 0) {
    throw CommandError(fmt::format("ERR Unknown category '{}'", errors::excerpt(call.arg(2), 128)));
  }
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    if ((command.categories & category) != 0) names.emplace_back(command.name);
  }
  reply_with_texts(call.reply(), names);
}

void acl_deluser(Call& call) {
  const Words names = call.args_from(2);
  if (std::ranges::count(names, kDefaultUser) != 0) throw CommandError(errors::kDefaultUserStays);
  call.reply().integer(static_cast<int64_t>(access_of(call).store.delete_users(names)));
}

void acl_dryrun(Call& call) {
  const std::shared_ptr<const AclUser> user = access_of(call).find(call.arg(2));
  if (!user)
    throw CommandError(fmt::format("ERR User '{}' not found", errors::excerpt(call.arg(2))));
  const Words words = call.args_from(3);
  const Command* command = CommandTable::instance().find(words);
  if (command == nullptr) {
    throw CommandError(fmt::format("ERR Command '{}' not found", errors::excerpt(words[0])));
  }
  if (!command->accepts(words.size()))
    throw CommandError(fmt::format(errors::kArity, command->name));
  const std::optional<Denial> denial = user->check(*command, words);
  if (!denial) return call.reply().ok();
  const std::string deed =
      denial->reason == Denial::Reason::command
          ? fmt::format("run the '{}' command", command->name)
          : fmt::format("access the '{}' {}", words[denial->word],
                        denial->reason == Denial::Reason::key ? "key" : "channel");
  call.reply().bulk("This user has no permissions to " + deed);
}

void acl_genpass(Call& call) {
  constexpr int64_t kMaxBits = 4096;
  allow_one_argument(call);
  const int64_t bits = call.size() == 3 ? to_integer(call.arg(2)) : 256;
  if (bits <= 0 || bits > kMaxBits) throw CommandError(errors::kPasswordBits);
  std::vector<unsigned char> random((bits + 3) / 4);
  if (RAND_bytes(random.data(), static_cast<int>(random.size())) != 1) {
    throw CommandError("ERR the system gives no random bytes");
  }
  std::string password;
  for (const unsigned char byte : random) password += "0123456789abcdef"[byte % 16];
  call.reply().bulk(password);
}

void write_selector(Reply& reply, const AclSelector& selector) {
  reply.bulk("commands");
  reply.bulk(selector.describe_commands());
  reply.bulk("keys");
  reply.bulk(selector.describe_keys());
  reply.bulk("channels");
  reply.bulk(selector.describe_channels());
}

void acl_getuser(Call& call) {
  Reply& reply = call.reply();
  const std::shared_ptr<const AclUser> user = access_of(call).find(call.arg(2));
  if (!user) return reply.null();
  const AclRules flags = user->flags();
  reply.map(6);
  reply.bulk("flags");
  reply.set(flags.size());
  for (const std::string& flag : flags) reply.bulk(flag);
  reply.bulk("passwords");
  reply_with_texts(reply, user->password_hashes());
  write_selector(reply, user->selectors()[0]);
  reply.bulk("selectors");
  reply.array(user->selectors().size() - 1);
  for (const AclSelector& selector : std::span(user->selectors()).subspan(1)) {
    reply.map(3);
    write_selector(reply, selector);
  }
}

void acl_list(Call& call) {
  const DeclaredUsers users = access_of(call).all_users();
  call.reply().array(users.size());
  for (const auto& [name, rules] : users) call.reply().bulk(user_line(name, rules));
}

void acl_users(Call& call) {
  const DeclaredUsers users = access_of(call).all_users();
  call.reply().array(users.size());
  for (const auto& [name, rules] : users) call.reply().bulk(name);
}

const SecuritySettings& settings_with_acl_file(const Call& call) {
  if (call.settings().security.acl_file.empty()) throw CommandError(errors::kNoAclFile);
  return call.settings().security;
}

void acl_load(Call& call) {
  const SecuritySettings& settings = settings_with_acl_file(call);
  const DeclaredUsers users =
      reporting<std::runtime_error>([&] { return read_acl_file(settings); });
  reporting<std::invalid_argument>([&] { access_of(call).store.replace_users(users); });
  call.reply().ok();
}

void acl_save(Call& call) {
  const SecuritySettings& settings = settings_with_acl_file(call);
  const DeclaredUsers users = access_of(call).all_users();
  reporting<std::runtime_error>([&] { write_acl_file(settings, users); });
  access_of(call).store.note_saved(users);
  call.reply().ok();
}

void acl_log(Call& call) {
  allow_one_argument(call);
  Reply& reply = call.reply();
  if (call.size() == 3 && is_keyword(call.arg(2), "reset")) {
    access_of(call).log.clear();
    return reply.ok();
  }
  const int64_t wanted = call.size() == 3 ? to_integer(call.arg(2)) : 10;
  std::vector<DenialLog::Entry> entries = access_of(call).log.gather();
  entries.resize(std::clamp<int64_t>(wanted, 0, std::ssize(entries)));
  const auto field = [&](std::string_view name) -> Reply& {
    reply.bulk(name);
    return reply;
  };
  reply.array(entries.size());
  for (const DenialLog::Entry& entry : entries) {
    const int64_t age_ms = std::max<int64_t>(call.gateway().scheduler.unix_ms() - entry.unix_ms, 0);
    reply.map(7);
    field("count").integer(static_cast<int64_t>(entry.count));
    field("reason").bulk(entry.reason);
    field("context").bulk(entry.context);
    field("object").bulk(entry.object);
    field("username").bulk(entry.user);
    field("age-seconds").real(static_cast<double>(age_ms) / 1000);
    field("client-info").bulk(entry.client);
  }
}

void acl_setuser(Call& call) {
  const AclRules rules(call.args_from(3).begin(), call.args_from(3).end());
  reporting<std::invalid_argument>([&] { access_of(call).store.set_user(call.arg(2), rules); });
  call.reply().ok();
}

void acl_whoami(Call& call) {
  call.reply().bulk(call.peer().user_name);
}

}  // namespace

void add_acl_commands(CommandTable& table) {
  using namespace flag;
  constexpr uint32_t kAnyone = kNoScript | kLoading | kStale;
  constexpr uint32_t kAdmins = kAnyone | kAdmin;
  // clang-format off
  table.add({"server", Scope::gateway}, {
    {"acl", -2, nullptr, 0, {}, "6.0.0", "", "Manage the users of all gateways"},
    {"acl|cat", -2, acl_cat, kAnyone, {}, "6.0.0", "[categoryname]",
     "List the categories, or the commands in one"},
    {"acl|deluser", -3, acl_deluser, kAdmins, {}, "6.0.0", "username ...",
     "Delete users and close their connections"},
    {"acl|dryrun", -4, acl_dryrun, kAdmins, {}, "7.0.0", "username command [arg ...]",
     "Say whether a user may run a command"},
    {"acl|genpass", -2, acl_genpass, kAnyone, {}, "6.0.0", "[bits:integer]",
     "Make a random password"},
    {"acl|getuser", 3, acl_getuser, kAdmins, {}, "6.0.0", "username", "Describe a user"},
    {"acl|list", 2, acl_list, kAdmins, {}, "6.0.0", "", "List the users with their rules"},
    {"acl|load", 2, acl_load, kAdmins, {}, "6.0.0", "",
     "Replace the users with those in this gateway's ACL file"},
    {"acl|log", -2, acl_log, kAdmins, {}, "6.0.0", "[count:integer | RESET]",
     "List or forget the latest refusals"},
    {"acl|save", 2, acl_save, kAdmins, {}, "6.0.0", "", "Write the users to this gateway's ACL file"},
    {"acl|setuser", -3, acl_setuser, kAdmins, {}, "6.0.0", "username [rule ...]",
     "Create or change a user"},
    {"acl|users", 2, acl_users, kAdmins, {}, "6.0.0", "", "List the users' names"},
    {"acl|whoami", 2, acl_whoami, kAnyone, {}, "6.0.0", "", "Name this connection's user"},
    {"acl|help", 2, help, kLoading | kStale, {}, "6.0.0", "", "List these subcommands"},
  });
  // clang-format on
}

}  // namespace fusee
