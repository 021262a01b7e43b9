#pragma once

#include <map>
#include <memory>
#include <string>

#include "gateway/commands/call.h"
#include "gateway/security/denial_log.h"
#include "gateway/security/user_store.h"

namespace fusee {

// Decides who a client is and what it may do.
//
// Invariant: every peer's `user` and `unrestricted` follow this gateway's copy of the users, and no
// peer is unrestricted while that copy is in doubt.
class AccessControl {
 public:
  explicit AccessControl(GatewayState& gateway);

  // Makes a new or reset connection the default user's.
  void greet(Peer& peer) const;
  // Throws CommandError. `command` is for the log.
  void authenticate(Peer& peer, std::string_view name, std::string_view password,
                    std::string_view command);

  [[nodiscard]] bool needs_password(const Peer& peer) const {
    return !peer.authenticated && !default_user_->is_open();
  }
  [[nodiscard]] const AclUser& default_user() const { return *default_user_; }
  // Null if there is none.
  [[nodiscard]] std::shared_ptr<const AclUser> find(std::string_view name) const;
  [[nodiscard]] DeclaredUsers all_users() const;

  // True if refusal() would surely be empty. It does not suspend, and logs nothing.
  [[nodiscard]] bool clears(const Peer& peer, const Command& command, Words words) const;
  // The error for a client's request, or nothing. It may suspend.
  [[nodiscard]] std::string refusal(Peer& peer, const Command& command, Words words);
  void log_denial(const Peer& peer, Denial denial, const Command& command, Words words,
                  Nesting nesting);

  UserStore store;
  DenialLog log;

 private:
  struct Known {
    UserStore::Record record;
    std::shared_ptr<const AclUser> user;
  };

  void follow_store();
  void assign(Peer& peer, std::shared_ptr<const AclUser> user) const;

  GatewayState& gateway_;
  std::map<std::string, Known, std::less<>> users_;
  const std::shared_ptr<const AclUser> nobody_ = std::make_shared<AclUser>();
  std::shared_ptr<const AclUser> default_user_ = nobody_;
};

}  // namespace fusee
