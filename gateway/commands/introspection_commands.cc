#include <fmt/core.h>

#include <functional>

#include "gateway/commands/call.h"
#include "gateway/commands/describe.h"
#include "gateway/commands/families.h"
#include "gateway/commands/syntax.h"
#include "gateway/text/glob.h"

namespace fusee {
namespace {

// Those that the request names, with null for an unknown name; all if it names none.
std::vector<const Command*> named_commands(const Call& call) {
  const CommandTable& table = CommandTable::instance();
  if (call.size() <= 2) return table.top_level();
  std::vector<const Command*> commands;
  for (const auto name : call.args_from(2)) commands.push_back(table.find_by_full_name(name));
  return commands;
}

void info(Call& call) {
  const auto commands = named_commands(call);
  call.reply().array(commands.size());
  for (const Command* command : commands) {
    command != nullptr ? write_command_info(call.reply(), *command) : call.reply().null();
  }
}

void docs(Call& call) {
  auto commands = named_commands(call);
  std::erase(commands, nullptr);
  call.reply().map(commands.size());
  for (const Command* command : commands) {
    call.reply().bulk(command->name);
    write_command_docs(call.reply(), *command);
  }
}

void count(Call& call) {
  call.reply().integer(std::ssize(CommandTable::instance().top_level()));
}

bool is_in_category(const Command& command, std::string_view name) {
  for (size_t bit = 0; bit < acl::kNames.size(); ++bit) {
    if (is_keyword(name, acl::kNames[bit].substr(1))) return (command.categories >> bit & 1) != 0;
  }
  return false;
}

std::function<bool(const Command&)> parse_filter(ArgParser& args) {
  if (!args.take("filterby", 2)) return [](const Command&) { return true; };
  if (args.take("aclcat")) {
    return [name = args.next()](const Command& command) { return is_in_category(command, name); };
  }
  if (args.take("pattern")) {
    return [pattern = lower_case(args.next())](const Command& command) {
      return glob_matches(pattern, command.name);
    };
  }
  if (!args.take("module")) throw CommandError(errors::kSyntax);
  args.next();
  return [](const Command&) { return false; };
}

void list(Call& call) {
  ArgParser args(call.args_from(2));
  const auto is_wanted = parse_filter(args);
  args.expect_end();
  const auto& commands = CommandTable::instance().with_subcommands();
  call.reply().array(std::ranges::count_if(commands, is_wanted));
  for (const Command& command : commands) {
    if (is_wanted(command)) call.reply().bulk(command.name);
  }
}

template <bool WithUse>
void getkeys(Call& call) {
  const Words words = call.args_from(2);
  const Command* command = CommandTable::instance().find(words);
  if (command == nullptr) throw CommandError(errors::kInvalidCommand);
  if (command->keys.empty()) throw CommandError(errors::kNoKeys);
  if (!command->accepts(words.size())) throw CommandError(errors::kInvalidArity);
  size_t keys = 0;
  command->for_each_key(words, [&](std::string_view, const KeySpec&) { ++keys; });
  if (keys == 0) throw CommandError(errors::kInvalidArguments);
  Reply& reply = call.reply();
  reply.array(keys);
  command->for_each_key(words, [&](std::string_view name, const KeySpec& spec) {
    if (!WithUse) return reply.bulk(name);
    reply.array(2);
    reply.bulk(name);
    write_key_use(reply, spec.use_in != nullptr ? spec.use_in(words) : spec.use);
  });
}

}  // namespace

void help(Call& call) {
  const Command& container = *CommandTable::instance().find_by_full_name(call.arg(0));
  Reply& reply = call.reply();
  reply.array(1 + 2 * container.subcommands.size());
  reply.status(
      fmt::format("{}: {}. Its subcommands:", upper_case(container.name), container.summary));
  for (const Command* command : container.subcommands) {
    reply.status(fmt::format("{}{}{}", upper_case(command->own_name()),
                             command->syntax.empty() ? "" : " ", readable_syntax(command->syntax)));
    reply.status(fmt::format("    {}.", command->summary));
  }
}

void add_introspection_commands(CommandTable& table) {
  constexpr uint32_t kFlags = flag::kLoading | flag::kStale;
  // clang-format off
  table.add({"server", Scope::either, acl::kConnection}, {
    {"command", -1, info, kFlags, {}, "2.8.13", "", "Describe the commands"},
    {"command|count", 2, count, kFlags, {}, "2.8.13", "", "Tell how many commands there are"},
    {"command|list", -2, list, kFlags, {}, "7.0.0",
     "[FILTERBY=(MODULE=module-name | ACLCAT=category | PATTERN=pattern:pattern)]",
     "Name the commands and their subcommands"},
    {"command|info", -2, info, kFlags, {}, "2.8.13", "[command-name ...]",
     "Give the arity, flags and key positions of commands"},
    {"command|docs", -2, docs, kFlags, {}, "7.0.0", "[command-name ...]",
     "Give the summaries and arguments of commands"},
    {"command|getkeys", -4, getkeys<false>, kFlags, {}, "2.8.13", "command arg ...",
     "Pick the keys out of a request"},
    {"command|getkeysandflags", -4, getkeys<true>, kFlags, {}, "7.0.0", "command arg ...",
     "Pick the keys out of a request, with what it does to each"},
    {"command|help", 2, help, kFlags, {}, "5.0.0", "", "List these subcommands"},
  });
  // clang-format on
}

}  // namespace fusee
