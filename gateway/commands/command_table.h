#pragma once

#include <array>
#include <deque>
#include <initializer_list>
#include <string>

#include "gateway/commands/command.h"

namespace fusee {

// What the commands that are added together have in common.
struct Family {
  std::string_view group;
  Scope scope = Scope::gateway;
  uint32_t categories = 0;
};

// Every command. It drives dispatch, arity errors, COMMAND and the HELP subcommands.
class CommandTable {
 public:
  static const CommandTable& instance();

  // A subcommand comes after its container.
  void add(const Family& family, std::initializer_list<Command> commands);

  // The command or subcommand that a request names, whatever its arity; or null.
  [[nodiscard]] const Command* find(Words words) const;
  // Takes "get" or "client|id", in any case.
  [[nodiscard]] const Command* find_by_full_name(std::string_view name) const;
  // The error for a request that names no command, or has the wrong number of words.
  [[nodiscard]] std::string refusal(Words words) const;

  [[nodiscard]] const std::deque<Command>& with_subcommands() const { return commands_; }
  [[nodiscard]] const std::vector<const Command*>& top_level() const { return top_level_; }

 private:
  static constexpr size_t kSlots = 2048;

  CommandTable();
  // The slot that holds the top-level command `name`, or the empty one where it would go.
  [[nodiscard]] size_t slot_of(std::string_view name) const;

  std::deque<Command> commands_;
  std::vector<const Command*> top_level_;
  std::array<Command*, kSlots> slots_{};
};

}  // namespace fusee
