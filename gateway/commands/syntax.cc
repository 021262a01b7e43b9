#include "gateway/commands/syntax.h"

#include "gateway/text/ascii.h"

namespace fusee {
namespace {

constexpr std::string_view kWordEnds = " =:|()[]";

bool take(std::string_view& rest, std::string_view mark) {
  while (rest.starts_with(' ')) rest.remove_prefix(1);
  if (!rest.starts_with(mark)) return false;
  rest.remove_prefix(mark.size());
  return true;
}

std::string_view take_word(std::string_view& rest) {
  const std::string_view word = rest.substr(0, rest.find_first_of(kWordEnds));
  rest.remove_prefix(word.size());
  return word;
}

Argument join(std::vector<Argument> parts, std::string_view type) {
  if (parts.size() == 1) return std::move(parts.front());
  std::string name;
  for (const Argument& part : parts) name += (name.empty() ? "" : "_") + part.name;
  return {.name = name, .type = type, .parts = std::move(parts)};
}

std::vector<Argument> take_sequence(std::string_view& rest);

Argument take_group(std::string_view& rest, std::string_view closer) {
  std::vector<Argument> choices;
  do {
    choices.push_back(join(take_sequence(rest), "block"));
  } while (take(rest, "|"));
  take(rest, closer);
  return join(std::move(choices), "oneof");
}

Argument take_argument(std::string_view& rest) {
  if (take(rest, "(")) return take_group(rest, ")");
  if (take(rest, "[")) {
    Argument argument = take_group(rest, "]");
    argument.optional = true;
    return argument;
  }
  const std::string_view word = take_word(rest);
  if (take(rest, "=")) {
    Argument argument = take_argument(rest);
    argument.token = word;
    return argument;
  }
  if (take(rest, ":")) return {std::string(word), take_word(rest)};
  if (word != lower_case(word)) return {lower_case(word), "pure-token", word};
  return {std::string(word), word == "key" ? "key" : "string"};
}

std::vector<Argument> take_sequence(std::string_view& rest) {
  std::vector<Argument> arguments;
  while (!rest.empty() && rest.find_first_of("|)]") != 0) {
    arguments.push_back(take_argument(rest));
    if (take(rest, "...")) arguments.back().multiple = true;
  }
  return arguments;
}

}  // namespace

std::vector<Argument> parse_syntax(std::string_view syntax) {
  return take_sequence(syntax);
}

std::string readable_syntax(std::string_view syntax) {
  std::string text;
  while (!syntax.empty()) {
    const char letter = syntax.front();
    syntax.remove_prefix(1);
    if (letter == ':') {
      take_word(syntax);
    } else {
      text += letter == '=' ? ' ' : letter;
    }
  }
  return text;
}

}  // namespace fusee
