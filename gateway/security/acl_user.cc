#include "gateway/security/acl_user.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>
#include <stdexcept>
#include <tuple>

#include "gateway/security/acl_errors.h"
#include "gateway/security/redaction.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

constexpr size_t kHashLetters = size_t{2} * SHA256_DIGEST_LENGTH;
constexpr std::string_view kPasswordActions = "><#!";

std::string hash_of_password(std::string_view password) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  if (SHA256(reinterpret_cast<const unsigned char*>(password.data()), password.size(),
             digest.data()) == nullptr) {
    throw std::runtime_error("OpenSSL cannot compute SHA-256");
  }
  std::string text;
  for (const unsigned char byte : digest) text += fmt::format("{:02x}", byte);
  return text;
}

// The rule, cut where a password or a hash may begin.
std::string quotable_rule(std::string_view rule) {
  const size_t action = rule.find_first_of(kPasswordActions);
  if (action == std::string_view::npos) return std::string(errors::excerpt(rule));
  return std::string(errors::excerpt(rule.substr(0, action + 1))).append(kRedacted);
}

AclRules with_selectors_joined(std::span<const std::string> words) {
  AclRules rules;
  const std::string* opening = nullptr;
  for (const std::string& word : words) {
    if (opening != nullptr) {
      rules.back().append(" ").append(word);
    } else {
      rules.push_back(word);
      if (word.starts_with('(')) opening = &word;
    }
    if (word.ends_with(')')) opening = nullptr;
  }
  if (opening == nullptr) return rules;
  throw std::invalid_argument(fmt::format(errors::kOpenSelector, quotable_rule(*opening)));
}

}  // namespace

AclUser AclUser::with_all_rights(std::string_view password) {
  AclUser user;
  user.apply(AclRules{"on", password.empty() ? "nopass" : ">" + std::string(password), "~*", "&*",
                      "+@all"});
  return user;
}

void AclUser::apply(std::span<const std::string> rules, bool gets_channels) {
  for (const std::string& rule : with_selectors_joined(rules)) {
    try {
      if (!rule.empty()) apply_one(rule, gets_channels);
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument(
          fmt::format(errors::kBadAclRule, quotable_rule(rule), error.what()));
    }
  }
}

void AclUser::apply_one(std::string_view rule, bool gets_channels) {
  const std::string word = lower_case(rule);
  if (word == "on" || word == "off") {
    enabled_ = word == "on";
  } else if (word == "nopass" || word == "resetpass") {
    no_password_ = word == "nopass";
    hashes_.clear();
  } else if (word == "sanitize-payload" || word == "skip-sanitize-payload") {
    payload_flag_ = word;
  } else if (word == "reset") {
    *this = AclUser(gets_channels);
    payload_flag_ = "sanitize-payload";
  } else if (word == "clearselectors") {
    selectors_.erase(selectors_.begin() + 1, selectors_.end());
  } else if (kPasswordActions.find(rule[0]) != std::string_view::npos) {
    change_password(rule[0], rule.substr(1));
  } else if (rule.starts_with('(')) {
    AclSelector& selector = selectors_.emplace_back(gets_channels);
    for (const std::string& inner : split_acl_rules(rule.substr(1, rule.size() - 2))) {
      selector.apply(inner);
    }
  } else {
    selectors_[0].apply(rule);
  }
}

void AclUser::change_password(char action, std::string_view text) {
  const std::string hash =
      action == '>' || action == '<' ? hash_of_password(text) : std::string(text);
  if (hash.size() != kHashLetters ||
      hash.find_first_not_of("0123456789abcdef") != std::string::npos) {
    throw std::invalid_argument(std::string(errors::kBadPasswordHash));
  }
  if (action == '>' || action == '#') {
    if (std::ranges::count(hashes_, hash) == 0) hashes_.push_back(hash);
    no_password_ = false;
  } else if (std::erase(hashes_, hash) == 0) {
    throw std::invalid_argument(std::string(errors::kNoSuchPassword));
  }
}

bool AclUser::accepts_password(std::string_view password) const {
  const std::string given = hash_of_password(password);
  bool known = no_password_;
  for (const std::string& hash : hashes_) {
    known |= CRYPTO_memcmp(hash.data(), given.data(), kHashLetters) == 0;
  }
  return enabled_ && known;
}

std::optional<Denial> AclUser::check(const Command& command, Words words) const {
  Denial best;
  for (const AclSelector& selector : selectors_) {
    const std::optional<Denial> denial = selector.check(command, words);
    if (!denial) return std::nullopt;
    if (std::tie(denial->reason, denial->word) > std::tie(best.reason, best.word)) best = *denial;
  }
  return best;
}

bool AclUser::allows_channel(std::string_view name, bool is_pattern) const {
  return std::ranges::any_of(selectors_, [&](const AclSelector& selector) {
    return selector.allows_channel(name, is_pattern);
  });
}

bool AclUser::reads_every_key_in(const Command& command, Words words) const {
  return std::ranges::any_of(selectors_, [&](const AclSelector& selector) {
    return selector.reads_every_key() && !selector.check(command, words);
  });
}

AclRules AclUser::flags() const {
  AclRules flags{enabled_ ? "on" : "off"};
  if (no_password_) flags.emplace_back("nopass");
  if (!payload_flag_.empty()) flags.push_back(payload_flag_);
  return flags;
}

AclRules AclUser::rules() const {
  AclRules rules = flags();
  for (const std::string& hash : hashes_) rules.push_back("#" + hash);
  std::ranges::move(split_acl_rules(selectors_[0].describe()), std::back_inserter(rules));
  for (const AclSelector& selector : std::span(selectors_).subspan(1)) {
    rules.push_back(fmt::format("({})", selector.describe()));
  }
  return rules;
}

void check_user_name(std::string_view name) {
  if (std::ranges::any_of(name, [](char letter) { return letter == 0 || is_space(letter); })) {
    throw std::invalid_argument(std::string(errors::kBadUserName));
  }
}

AclRules split_acl_rules(std::string_view text) {
  AclRules rules;
  for (const auto* at = text.begin(); at != text.end();) {
    const auto* end = std::find_if(at, text.end(), is_space);
    if (at != end) rules.emplace_back(at, end);
    at = std::find_if_not(end, text.end(), is_space);
  }
  return rules;
}

std::string user_line(std::string_view name, const AclRules& rules) {
  std::string line = "user " + std::string(name);
  for (const std::string& rule : rules) line.append(" ").append(rule);
  return line;
}

}  // namespace fusee
