#include "gateway/security/acl_selector.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <stdexcept>

#include "gateway/commands/command_table.h"
#include "gateway/commands/redis_names.h"
#include "gateway/security/acl_errors.h"
#include "gateway/text/ascii.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

constexpr uint8_t kMayRead = 1;
constexpr uint8_t kMayWrite = 2;
constexpr uint8_t kMayReadAndWrite = kMayRead | kMayWrite;

[[noreturn]] void reject_rule(std::string_view reason) {
  throw std::invalid_argument(std::string(reason));
}

void add_rule(std::string& rules, std::string_view prefix, std::string_view name) {
  if (prefix.empty() && name.empty()) return;
  rules.append(rules.empty() ? "" : " ").append(prefix).append(name);
}

// The words before this index, from word 1 on, are channels that need a permission.
size_t end_of_channels(const Command& command, Words words) {
  if ((command.flags & flag::kPubSub) == 0) return 0;
  if (command.name.ends_with("publish")) return 2;
  return command.name.ends_with("subscribe") && !command.name.ends_with("unsubscribe")
             ? words.size()
             : 0;
}

}  // namespace

uint32_t find_acl_category(std::string_view name) {
  for (size_t bit = 0; bit < acl::kNames.size(); ++bit) {
    if (is_keyword(name, acl::kNames[bit].substr(1))) return 1U << bit;
  }
  return 0;
}

void AclSelector::apply(std::string_view rule) {
  if (std::ranges::any_of(rule, [](char letter) { return letter == 0 || is_space(letter); })) {
    reject_rule(errors::kAclSyntax);
  }
  const std::string word = lower_case(rule);
  if (word == "allkeys" || word == "~*" || word == "resetkeys") {
    all_keys_ = word != "resetkeys";
    keys_.clear();
  } else if (word == "allchannels" || word == "&*" || word == "resetchannels") {
    all_channels_ = word != "resetchannels";
    channels_.clear();
  } else if (word == "allcommands" || word == "+@all") {
    set_all_commands(true);
  } else if (word == "nocommands" || word == "-@all") {
    set_all_commands(false);
  } else if (word.starts_with('~') || word.starts_with('%')) {
    add_key_rule(rule);
  } else if (word.starts_with('&')) {
    add_channel(rule.substr(1));
  } else if (word.starts_with("+@") || word.starts_with("-@")) {
    const uint32_t category = find_acl_category(rule.substr(2));
    if (category == 0) reject_rule(errors::kUnknownAclName);
    set_category(category, word[0] == '+');
  } else if (word.starts_with('+') || word.starts_with('-')) {
    set_named(word.substr(1), word[0] == '+');
  } else {
    reject_rule(errors::kAclSyntax);
  }
}

void AclSelector::add_key_rule(std::string_view rule) {
  if (all_keys_) reject_rule(fmt::format(errors::kPatternAfterAll, "keys", "patterns"));
  const std::string_view head = rule.substr(0, rule.find('~'));
  uint8_t rights = head.empty() ? kMayReadAndWrite : 0;
  for (const char letter : lower_case(head.substr(head.empty() ? 0 : 1))) {
    if (letter != 'r' && letter != 'w') reject_rule(errors::kAclSyntax);
    rights |= letter == 'r' ? kMayRead : kMayWrite;
  }
  if (rights == 0) reject_rule(errors::kAclSyntax);
  const std::string pattern(rule.substr(std::min(rule.size(), head.size() + 1)));
  auto known = std::ranges::find(keys_, pattern, &KeyRule::pattern);
  if (known == keys_.end()) known = keys_.insert(known, {pattern});
  known->rights |= rights;
}

void AclSelector::add_channel(std::string_view pattern) {
  if (all_channels_) reject_rule(fmt::format(errors::kPatternAfterAll, "channels", "channels"));
  if (std::ranges::count(channels_, pattern) == 0) channels_.emplace_back(pattern);
}

void AclSelector::set_all_commands(bool allowed) {
  from_all_commands_ = allowed;
  commands_.clear();
  first_arguments_.clear();
  absent_commands_.clear();
  if (!allowed) return;
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    commands_.insert(&command);
  }
}

void AclSelector::set_category(uint32_t category, bool allowed) {
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    if ((command.categories & category) != 0) set_command(command, allowed);
  }
  // Their categories are not known, so any of them may have been meant.
  if (!allowed) std::erase_if(absent_commands_, [](const auto& entry) { return entry.second; });
}

void AclSelector::set_named(const std::string& name, bool allowed) {
  const CommandTable& table = CommandTable::instance();
  if (const Command* command = table.find_by_full_name(name)) return set_command(*command, allowed);
  if (is_redis_command(name) || is_redis_subcommand(name)) {
    absent_commands_[name] = allowed;
    return;
  }
  const size_t bar = name.rfind('|');
  if (!allowed || bar == std::string::npos) reject_rule(errors::kUnknownAclName);
  const std::string head = name.substr(0, bar);
  const std::string argument = name.substr(bar + 1);
  const Command* command = table.find_by_full_name(head);
  if (command == nullptr && is_redis_command(head)) {
    absent_commands_[name] = true;
    return;
  }
  if (command == nullptr) reject_rule(errors::kUnknownAclName);
  if (command->name != command->own_name()) reject_rule(errors::kFirstArgumentOfSubcommand);
  if (argument.empty()) reject_rule(errors::kAclSyntax);
  if (!command->subcommands.empty()) reject_rule(errors::kUnknownAclName);
  if (commands_.contains(command)) return;
  std::vector<std::string>& arguments = first_arguments_[command];
  if (std::ranges::count(arguments, argument) == 0) arguments.push_back(argument);
}

void AclSelector::set_command(const Command& command, bool allowed) {
  const auto set = [&](const Command* one) {
    if (allowed) {
      commands_.insert(one);
    } else {
      commands_.erase(one);
    }
  };
  set(&command);
  std::ranges::for_each(command.subcommands, set);
  first_arguments_.erase(&command);
  if (absent_commands_.empty()) return;
  const std::string prefix = std::string(command.name) + '|';
  std::erase_if(absent_commands_,
                [&](const auto& entry) { return entry.first.starts_with(prefix); });
}

bool AclSelector::allows_command(const Command& command, Words words) const {
  if (commands_.contains(&command) || (command.flags & flag::kNoAuth) != 0) return true;
  if (command.name == "cluster" && words.size() > 1) {
    // Clients probe with its subcommands, and go by the error that they get.
    const auto rule = absent_commands_.find("cluster|" + lower_case(words[1]));
    if (rule != absent_commands_.end()) return rule->second;
  }
  const auto found = first_arguments_.find(&command);
  return found != first_arguments_.end() && words.size() > 1 &&
         std::ranges::any_of(found->second, [&](const std::string& argument) {
           return is_keyword(words[1], argument);
         });
}

bool AclSelector::allows_key(std::string_view key, uint32_t use) const {
  uint8_t needed = (use & key_use::kAccess) != 0 ? kMayRead : 0;
  if ((use & (key_use::kInsert | key_use::kUpdate | key_use::kDelete)) != 0) needed |= kMayWrite;
  return std::ranges::any_of(keys_, [&](const KeyRule& rule) {
    return (rule.rights & needed) == needed && glob_matches(rule.pattern, key);
  });
}

bool AclSelector::allows_channel(std::string_view name, bool is_pattern) const {
  return all_channels_ || std::ranges::any_of(channels_, [&](const std::string& pattern) {
           return is_pattern ? pattern == name : glob_matches(pattern, name);
         });
}

std::optional<Denial> AclSelector::check(const Command& command, Words words) const {
  if (!allows_command(command, words)) return Denial{};
  std::optional<Denial> denial;
  if (!all_keys_) {
    command.for_each_key(words, [&](const std::string_view& key, const KeySpec& spec) {
      if (denial || (spec.use & key_use::kNotKey) != 0) return;
      if (allows_key(key, spec.use_in != nullptr ? spec.use_in(words) : spec.use)) return;
      denial = {Denial::Reason::key, static_cast<size_t>(&key - words.data())};
    });
  }
  const size_t end = end_of_channels(command, words);
  for (size_t at = 1; !denial && at < end; ++at) {
    if (!allows_channel(words[at], command.name == "psubscribe"))
      denial = {Denial::Reason::channel, at};
  }
  return denial;
}

bool AclSelector::reads_every_key() const {
  return all_keys_ || std::ranges::any_of(keys_, [](const KeyRule& rule) {
           return rule.pattern == "*" && (rule.rights & kMayRead) != 0;
         });
}

bool AclSelector::allows_everything() const {
  return all_keys_ && all_channels_ &&
         commands_.size() == CommandTable::instance().with_subcommands().size();
}

// The category that brings `described` closer to this selector with the fewest exceptions.
uint32_t AclSelector::best_category(const AclSelector& described, uint32_t used) const {
  struct Fit {
    int64_t exceptions = 0;
    int64_t gains = 0;
  };
  std::array<Fit, acl::kNames.size()> fits{};
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    const bool gains = commands_.contains(&command) != from_all_commands_ &&
                       described.commands_.contains(&command) == from_all_commands_;
    for (uint32_t bits = command.categories & ~used; bits != 0; bits &= bits - 1) {
      Fit& fit = fits[std::countr_zero(bits)];
      ++(gains ? fit.gains : fit.exceptions);
    }
  }
  const auto rank = [](const Fit& fit) {
    return std::tuple(fit.gains <= fit.exceptions, fit.exceptions, -fit.gains);
  };
  const auto* best = std::ranges::min_element(fits, {}, rank);
  return best->gains > best->exceptions ? 1U << (best - fits.data()) : 0;
}

std::string AclSelector::describe_commands() const {
  std::string rules = from_all_commands_ ? "+@all" : "-@all";
  AclSelector described(false);
  described.set_all_commands(from_all_commands_);
  for (uint32_t used = 0;;) {
    const uint32_t category = best_category(described, used);
    if (category == 0) break;
    used |= category;
    described.set_category(category, !from_all_commands_);
    add_rule(rules, from_all_commands_ ? "-" : "+", acl::kNames[std::countr_zero(category)]);
  }
  // A container comes before its subcommands.
  for (const Command& command : CommandTable::instance().with_subcommands()) {
    const bool allowed = commands_.contains(&command);
    if (allowed != described.commands_.contains(&command)) {
      described.set_command(command, allowed);
      add_rule(rules, allowed ? "+" : "-", command.name);
    }
    if (!first_arguments_.contains(&command)) continue;
    for (const std::string& argument : first_arguments_.at(&command)) {
      add_rule(rules, fmt::format("+{}|", command.name), argument);
    }
  }
  for (const auto& [name, allowed] : absent_commands_) add_rule(rules, allowed ? "+" : "-", name);
  return rules;
}

std::string AclSelector::describe_keys() const {
  std::string rules = all_keys_ ? "~*" : "";
  for (const auto& [pattern, rights] : keys_) {
    // Among other patterns, "~*" would be read as allkeys, which takes none after it.
    const bool plain = pattern != "*" || keys_.size() == 1;
    const std::array<std::string_view, 3> prefixes{"%R~", "%W~", plain ? "~" : "%RW~"};
    add_rule(rules, prefixes[rights - 1], pattern);
  }
  return rules;
}

std::string AclSelector::describe_channels() const {
  std::string rules = all_channels_ ? "&*" : "";
  for (const std::string& pattern : channels_) add_rule(rules, "&", pattern);
  return rules;
}

std::string AclSelector::describe() const {
  std::string rules = describe_keys();
  if (!all_channels_) add_rule(rules, "", "resetchannels");
  add_rule(rules, "", describe_channels());
  add_rule(rules, "", describe_commands());
  return rules;
}

}  // namespace fusee
