#include "gateway/security/user_files.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "fuseecore/runtime/log.h"
#include "gateway/config/text_file.h"
#include "gateway/security/redaction.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

// These errors are logged, and a word that is no rule may be a password that lacks its ">".
std::string without_stray_word(std::string reason) {
  const size_t start = reason.find("modifier '");
  const size_t end = reason.rfind("': Syntax error");
  if (start == std::string::npos || end == std::string::npos) return reason;
  const size_t word = reason.find('\'', start) + 1;
  return reason.replace(word, end - word, kRedacted);
}

void declare_user(DeclaredUsers& users, std::span<const std::string> words,
                  const std::string& place, bool gets_channels) {
  try {
    if (words.empty()) throw std::invalid_argument("expected 'user', a name and its rules");
    check_user_name(words[0]);
    AclUser user(gets_channels);
    user.apply(words.subspan(1), gets_channels);
    if (!users.emplace(words[0], user.rules()).second) {
      throw std::invalid_argument(fmt::format("user '{}' is declared twice", printable(words[0])));
    }
  } catch (const std::invalid_argument& error) {
    throw std::runtime_error(place + ": " + printable(without_stray_word(error.what())));
  }
}

DeclaredUsers parse_acl_file(std::string_view text, const SecuritySettings& settings) {
  DeclaredUsers users;
  for (int number = 1; !text.empty(); ++number) {
    const AclRules words = split_acl_rules(line_content(take_line(text)));
    if (words.empty()) continue;
    declare_user(users, std::span(words).subspan(is_keyword(words[0], "user") ? 1 : words.size()),
                 fmt::format("{}:{}", printable(settings.acl_file), number),
                 settings.new_users_get_channels);
  }
  return users;
}

}  // namespace

DeclaredUsers users_of_settings(const SecuritySettings& settings) {
  DeclaredUsers users;
  if (!settings.acl_file.empty()) {
    if (!settings.users.empty()) {
      throw std::runtime_error(settings.users[0].place + ": use either user lines or an aclfile");
    }
    users = read_acl_file(settings);
  }
  for (const auto& [place, words] : settings.users) {
    declare_user(users, words, place, settings.new_users_get_channels);
  }
  if (settings.password.empty()) return users;
  const auto [entry, added] =
      users.emplace(kDefaultUser, AclUser::with_all_rights(settings.password).rules());
  AclUser declared;
  declared.apply(entry->second);
  if (!added && (declared.is_open() || !declared.accepts_password(settings.password))) {
    log_warning("Ignoring requirepass, since the user 'default' is declared with rules of its own");
  }
  return users;
}

DeclaredUsers read_acl_file(const SecuritySettings& settings) {
  return parse_acl_file(read_text_file(settings.acl_file), settings);
}

void write_acl_file(const SecuritySettings& settings, const DeclaredUsers& users) {
  std::string text;
  for (const auto& [name, rules] : users) text += user_line(name, rules) + '\n';
  // The format has no quotes, so it cannot hold an empty name, or a selector's pattern that ends in
  // ")".
  if (parse_acl_file(text, settings).size() != users.size() || users.contains("")) {
    throw std::runtime_error("an ACL file cannot hold a user with an empty name");
  }
  replace_text_file(settings.acl_file, text);
}

}  // namespace fusee
