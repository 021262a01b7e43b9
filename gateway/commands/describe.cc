#include "gateway/commands/describe.h"

#include <algorithm>
#include <bit>

#include "gateway/commands/syntax.h"

namespace fusee {
namespace {

Reply& field(Reply& reply, std::string_view name) {
  reply.bulk(name);
  return reply;
}

size_t count_true(std::initializer_list<bool> conditions) {
  return std::ranges::count(conditions, true);
}

void write_names(Reply& reply, uint32_t bits, std::span<const std::string_view> names) {
  reply.set(std::popcount(bits));
  for (; bits != 0; bits &= bits - 1) reply.status(names[std::countr_zero(bits)]);
}

void write_key_spec(Reply& reply, const KeySpec& spec) {
  reply.map(3);
  write_key_use(field(reply, "flags"), spec.use);
  if (spec.find != nullptr && spec.keyword.empty()) {
    for (const std::string_view part : {"begin_search", "find_keys"}) {
      field(reply, part).map(2);
      field(reply, "type").bulk("unknown");
      field(reply, "spec").map(0);
    }
    return;
  }
  field(reply, "begin_search").map(2);
  field(reply, "type").bulk(spec.keyword.empty() ? "index" : "keyword");
  field(reply, "spec").map(spec.keyword.empty() ? 1 : 2);
  if (!spec.keyword.empty()) field(reply, "keyword").bulk(spec.keyword);
  field(reply, spec.keyword.empty() ? "index" : "startfrom").integer(spec.first);
  field(reply, "find_keys").map(2);
  field(reply, "type").bulk(spec.counted ? "keynum" : "range");
  field(reply, "spec").map(3);
  if (spec.counted) {
    field(reply, "keynumidx").integer(0);
    field(reply, "firstkey").integer(1);
    return field(reply, "keystep").integer(1);
  }
  field(reply, "lastkey").integer(spec.last);
  field(reply, "keystep").integer(spec.step);
  field(reply, "limit").integer(spec.limit);
}

// First, last and step: the summary of the key specs that older clients read.
std::array<int, 3> key_range(const Command& command) {
  if (command.keys.empty() || command.keys.front().is_movable()) return {};
  const KeySpec& last =
      command.keys.back().is_movable() ? command.keys.front() : command.keys.back();
  return {command.keys.front().first, last.last < 0 ? last.last : last.first + last.last,
          last.step};
}

void write_arguments(Reply& reply, const std::vector<Argument>& arguments, const Command& command,
                     int64_t& keys_seen) {
  field(reply, "arguments").array(arguments.size());
  for (const Argument& argument : arguments) {
    const bool is_key = argument.type == "key";
    const size_t flags = count_true({argument.optional, argument.multiple});
    reply.map(2 +
              count_true({is_key, !argument.token.empty(), flags != 0, !argument.parts.empty()}));
    field(reply, "name").bulk(argument.name);
    field(reply, "type").bulk(argument.type);
    if (is_key) {
      const int64_t spec = std::min<int64_t>(keys_seen++, std::ssize(command.keys) - 1);
      field(reply, "key_spec_index").integer(spec);
    }
    if (!argument.token.empty()) field(reply, "token").bulk(argument.token);
    if (flags != 0) field(reply, "flags").set(flags);
    if (argument.optional) reply.status("optional");
    if (argument.multiple) reply.status("multiple");
    if (!argument.parts.empty()) write_arguments(reply, argument.parts, command, keys_seen);
  }
}

}  // namespace

void write_key_use(Reply& reply, uint32_t use) {
  write_names(reply, use, key_use::kNames);
}

void write_command_info(Reply& reply, const Command& command) {
  reply.array(10);
  reply.bulk(command.name);
  reply.integer(command.arity);
  write_names(reply, command.flags, flag::kNames);
  for (const int number : key_range(command)) reply.integer(number);
  write_names(reply, command.categories, acl::kNames);
  reply.set(0);  // tips, which tell proxies how to spread a command over shards
  reply.set(command.keys.size());
  for (const KeySpec& spec : command.keys) write_key_spec(reply, spec);
  command.subcommands.empty() ? reply.set(0) : reply.array(command.subcommands.size());
  for (const Command* subcommand : command.subcommands) write_command_info(reply, *subcommand);
}

void write_command_docs(Reply& reply, const Command& command) {
  const std::vector<Argument> arguments = parse_syntax(command.syntax);
  reply.map(3 + count_true({!arguments.empty(), !command.subcommands.empty()}));
  field(reply, "summary").bulk(command.summary);
  field(reply, "since").bulk(command.since);
  field(reply, "group").bulk(command.group);
  int64_t keys_seen = 0;
  if (!arguments.empty()) write_arguments(reply, arguments, command, keys_seen);
  if (command.subcommands.empty()) return;
  field(reply, "subcommands").map(command.subcommands.size());
  for (const Command* subcommand : command.subcommands) {
    write_command_docs(field(reply, subcommand->name), *subcommand);
  }
}

}  // namespace fusee
