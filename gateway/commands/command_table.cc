#include "gateway/commands/command_table.h"

#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/errors.h"
#include "gateway/commands/families.h"
#include "gateway/commands/redis_names.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

constexpr size_t kQuotedBytes = 128;

uint32_t implied_categories(uint32_t flags, uint32_t given) {
  uint32_t categories = (flags & flag::kFast) != 0 ? acl::kFast : acl::kSlow;
  if ((flags & flag::kWrite) != 0) categories |= acl::kWrite;
  // The right to read is not the right to run scripts.
  if ((flags & flag::kReadOnly) != 0 && (given & acl::kScripting) == 0) categories |= acl::kRead;
  if ((flags & flag::kAdmin) != 0) categories |= acl::kAdmin | acl::kDangerous;
  if ((flags & flag::kPubSub) != 0) categories |= acl::kPubSub;
  if ((flags & flag::kBlocking) != 0) categories |= acl::kBlocking;
  return categories;
}

const Command* find_subcommand(const Command& container, std::string_view name) {
  for (const Command* subcommand : container.subcommands) {
    if (is_keyword(name, subcommand->own_name())) return subcommand;
  }
  return nullptr;
}

std::string unknown_command(Words words) {
  const std::string_view name = errors::excerpt(words[0], kQuotedBytes);
  if (name == words[0] && is_redis_command(lower_case(name))) {
    return fmt::format(errors::kUnsupportedCommand, name);
  }
  std::string quoted;
  for (size_t i = 1; i < words.size() && quoted.size() < kQuotedBytes; ++i) {
    quoted += fmt::format("'{}' ", errors::excerpt(words[i], kQuotedBytes - quoted.size()));
  }
  return fmt::format(errors::kUnknownCommand, name, quoted);
}

std::string unknown_subcommand(const Command& container, std::string_view word) {
  const std::string_view name = errors::excerpt(word, kQuotedBytes);
  if (name == word && is_redis_subcommand(fmt::format("{}|{}", container.name, lower_case(name)))) {
    return fmt::format(errors::kUnsupportedSubcommand, name, upper_case(container.name));
  }
  return fmt::format(errors::kUnknownSubcommand, name, upper_case(container.name));
}

}  // namespace

const CommandTable& CommandTable::instance() {
  static const CommandTable table;
  return table;
}

CommandTable::CommandTable() {
  add_string_commands(*this);
  add_counter_commands(*this);
  add_lcs_command(*this);
  add_hash_commands(*this);
  add_set_commands(*this);
  add_list_commands(*this);
  add_object_commands(*this);
  add_key_commands(*this);
  add_expiry_commands(*this);
  add_database_commands(*this);
  add_connection_commands(*this);
  add_client_commands(*this);
  add_config_commands(*this);
  add_info_commands(*this);
  add_introspection_commands(*this);
  add_zset_commands(*this);
  add_geo_commands(*this);
  add_sort_commands(*this);
  add_stream_commands(*this);
  add_dump_commands(*this);
  add_bitmap_commands(*this);
  add_hyperloglog_commands(*this);
  add_script_commands(*this);
  add_pubsub_commands(*this);
  add_multi_commands(*this);
  add_acl_commands(*this);
  add_watching_commands(*this);
  add_persistence_commands(*this);
}

void CommandTable::add(const Family& family, std::initializer_list<Command> commands) {
  for (const Command& given : commands) {
    Command& command = commands_.emplace_back(given);
    command.number = commands_.size() - 1;
    command.scope = family.scope;
    command.group = family.group;
    command.categories |= family.categories | implied_categories(command.flags, family.categories);
    if (std::ranges::any_of(command.keys, &KeySpec::is_movable))
      command.flags |= flag::kMovableKeys;
    const size_t bar = command.name.find('|');
    Command*& slot = slots_[slot_of(command.name.substr(0, bar))];
    if (bar == std::string_view::npos) {
      slot = &command;
      top_level_.push_back(&command);
    } else {
      slot->subcommands.push_back(&command);
    }
  }
}

inline size_t CommandTable::slot_of(std::string_view name) const {
  size_t hash = 0;
  for (const char letter : name.substr(0, 16)) hash = hash * 33 + (letter | 0x20);
  size_t slot = hash % kSlots;
  while (slots_[slot] != nullptr && !is_keyword(name, slots_[slot]->name)) {
    slot = (slot + 1) % kSlots;
  }
  return slot;
}

const Command* CommandTable::find(Words words) const {
  const Command* command = slots_[slot_of(words[0])];
  if (command == nullptr || command->subcommands.empty() || words.size() == 1) return command;
  return find_subcommand(*command, words[1]);
}

const Command* CommandTable::find_by_full_name(std::string_view name) const {
  const size_t bar = name.find('|');
  const Command* command = slots_[slot_of(name.substr(0, bar))];
  if (command == nullptr || bar == std::string_view::npos) return command;
  return find_subcommand(*command, name.substr(bar + 1));
}

std::string CommandTable::refusal(Words words) const {
  if (const Command* command = find(words)) return fmt::format(errors::kArity, command->name);
  if (const Command* container = find(words.first(1))) {
    return unknown_subcommand(*container, words[1]);
  }
  return unknown_command(words);
}

}  // namespace fusee
