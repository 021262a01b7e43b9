#include "gateway/security/access_control.h"

#include <fmt/core.h>

#include <algorithm>

#include "fuseecore/runtime/log.h"
#include "gateway/commands/invoke.h"
#include "gateway/security/acl_errors.h"

namespace fusee {
namespace {

std::string_view name_of_reason(Denial::Reason reason) {
  constexpr std::array<std::string_view, 4> kNames{"command", "key", "auth", "channel"};
  return kNames[static_cast<size_t>(reason)];
}

// The part of CLIENT INFO that says who was refused.
std::string identify_client(const Peer& peer) {
  const Peer::Transport transport = peer.transport();
  return fmt::format("id={} addr={} laddr={} fd={} name={} db={} cmd={} user={} resp={}", peer.id,
                     transport.address, transport.local_address, transport.descriptor, peer.name,
                     peer.db, peer.last_command != nullptr ? peer.last_command->name : "NULL",
                     peer.user_name, static_cast<int>(peer.protocol));
}

// A user whose rules this version cannot read may do nothing.
std::shared_ptr<const AclUser> user_from_rules(std::string_view name, const AclRules& rules) {
  const auto user = std::make_shared<AclUser>();
  try {
    user->apply(rules);
  } catch (const std::invalid_argument& error) {
    log_warning(fmt::format("Locking out user '{}': {}", printable(name), printable(error.what())));
    *user = AclUser();
  }
  return user;
}

bool keeps_its_channels(const Peer& peer) {
  return std::ranges::all_of(kChannelKinds, [&](ChannelKind kind) {
    return std::ranges::all_of(peer.subscriptions.of(kind), [&](const auto& subscription) {
      return peer.user->allows_channel(subscription.first, kind == ChannelKind::pattern);
    });
  });
}

// These help to see why the pool is out of reach, so they must not wait for it.
bool is_health_check(const Command& command) {
  return command.name == "ping" || command.name == "info" || command.name == "quit";
}

}  // namespace

AccessControl::AccessControl(GatewayState& gateway)
    : store(gateway, [this] { follow_store(); }), log(gateway), gateway_(gateway) {}

void AccessControl::follow_store() {
  const auto before = std::exchange(users_, {});
  for (const auto& [name, record] : store.records()) {
    if (record.rules.empty()) continue;
    const auto old = before.find(name);
    const bool same = old != before.end() && old->second.record.rules == record.rules;
    users_[name] = {record, same ? old->second.user : user_from_rules(name, record.rules)};
  }
  default_user_ = users_.at(std::string(kDefaultUser)).user;
  for (const auto& [id, peer] : gateway_.peers) {
    const auto now = users_.find(peer->user_name);
    const auto then = before.find(peer->user_name);
    const bool exists = peer->user != nobody_ && now != users_.end() && then != before.end() &&
                        now->second.record.birth == then->second.record.birth;
    assign(*peer, exists ? now->second.user : nobody_);
    if (!exists || !keeps_its_channels(*peer)) peer->hang_up();
  }
}

void AccessControl::assign(Peer& peer, std::shared_ptr<const AclUser> user) const {
  peer.unrestricted = !store.in_doubt() && !needs_password(peer) && user->allows_everything();
  peer.user = std::move(user);
}

void AccessControl::greet(Peer& peer) const {
  peer.user_name = kDefaultUser;
  peer.authenticated = default_user_->is_open() && !store.in_doubt();
  assign(peer, default_user_);
}

void AccessControl::authenticate(Peer& peer, std::string_view name, std::string_view password,
                                 std::string_view command) {
  const std::shared_ptr<const AclUser> user = find(name);
  // An unknown name takes as long as a wrong password.
  if (!(user ? user : nobody_)->accepts_password(password)) {
    log.add({"auth", peer.multi.open ? "multi" : "toplevel", std::string(command),
             std::string(name), identify_client(peer)});
    throw CommandError(errors::kWrongPassword);
  }
  peer.user_name = name;
  peer.authenticated = true;
  assign(peer, user);
}

std::shared_ptr<const AclUser> AccessControl::find(std::string_view name) const {
  const auto found = users_.find(name);
  return found == users_.end() ? nullptr : found->second.user;
}

DeclaredUsers AccessControl::all_users() const {
  DeclaredUsers users;
  for (const auto& [name, known] : users_) users.emplace(name, known.record.rules);
  return users;
}

bool AccessControl::clears(const Peer& peer, const Command& command, Words words) const {
  return !store.in_doubt() && !needs_password(peer) && !peer.user->check(command, words);
}

std::string AccessControl::refusal(Peer& peer, const Command& command, Words words) {
  try {
    if (store.in_doubt() && !is_health_check(command)) store.settle_doubt();
  } catch (const std::exception&) {
    return describe_failure();
  }
  if (needs_password(peer) && (command.flags & flag::kNoAuth) == 0) {
    return std::string(errors::kNoAuth);
  }
  const std::optional<Denial> denial = peer.user->check(command, words);
  if (!denial) return {};
  log_denial(peer, *denial, command, words, peer.multi.open ? Nesting::multi : Nesting::none);
  return denial->reason == Denial::Reason::command
             ? fmt::format(errors::kCommandDenied, command.name)
             : fmt::format(errors::kArgumentDenied, name_of_reason(denial->reason));
}

void AccessControl::log_denial(const Peer& peer, Denial denial, const Command& command, Words words,
                               Nesting nesting) {
  constexpr std::array<std::string_view, 3> kContexts{"toplevel", "multi", "lua"};
  const bool about_command = denial.reason == Denial::Reason::command;
  log.add({std::string(name_of_reason(denial.reason)),
           std::string(kContexts[static_cast<size_t>(nesting)]),
           std::string(about_command ? command.name : words[denial.word]), peer.user_name,
           identify_client(peer)});
}

}  // namespace fusee
