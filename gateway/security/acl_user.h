#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "gateway/security/acl_selector.h"

namespace fusee {

inline constexpr std::string_view kDefaultUser = "default";

using AclRules = std::vector<std::string>;

// A user's passwords and permissions.
class AclUser {
 public:
  // Off, with no password and no permission but for channels, if acl-pubsub-default gives them.
  explicit AclUser(bool gets_channels = false) : selectors_{AclSelector(gets_channels)} {}
  // The default user as requirepass makes it.
  static AclUser with_all_rights(std::string_view password);

  // Throws std::invalid_argument with a reason that quotes no password, and is then half changed.
  void apply(std::span<const std::string> rules, bool gets_channels = false);

  [[nodiscard]] bool accepts_password(std::string_view password) const;
  [[nodiscard]] bool needs_no_password() const { return no_password_; }
  [[nodiscard]] bool is_open() const { return enabled_ && no_password_; }
  [[nodiscard]] bool allows_everything() const { return selectors_[0].allows_everything(); }
  [[nodiscard]] std::optional<Denial> check(const Command& command, Words words) const;
  [[nodiscard]] bool allows_channel(std::string_view name, bool is_pattern) const;
  // Whether the request may run and also read keys that it does not name.
  [[nodiscard]] bool reads_every_key_in(const Command& command, Words words) const;

  [[nodiscard]] AclRules flags() const;
  [[nodiscard]] const std::vector<std::string>& password_hashes() const { return hashes_; }
  // The first holds the rules outside of parentheses.
  [[nodiscard]] const std::vector<AclSelector>& selectors() const { return selectors_; }
  // What makes this user from a new one. A selector is one rule.
  [[nodiscard]] AclRules rules() const;

 private:
  void apply_one(std::string_view rule, bool gets_channels);
  void change_password(char action, std::string_view text);

  bool enabled_ = false;
  bool no_password_ = false;
  std::string payload_flag_;  // only reported: every payload is checked
  std::vector<std::string> hashes_;
  std::vector<AclSelector> selectors_;
};

// Throws std::invalid_argument.
void check_user_name(std::string_view name);
// Splits at blanks. Quotes mean nothing.
[[nodiscard]] AclRules split_acl_rules(std::string_view text);
// As in ACL LIST and an ACL file.
[[nodiscard]] std::string user_line(std::string_view name, const AclRules& rules);

}  // namespace fusee
