#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace fusee {

// An argument as COMMAND DOCS describes it.
struct Argument {
  std::string name;
  std::string_view type;
  std::string_view token;
  bool optional = false;
  bool multiple = false;
  std::vector<Argument> parts;  // of a "block" or a "oneof"
};

// Reads the notation of Command::syntax:
//   name, name:type   a value; its type is "string" unless it is named "key"
//   WORD              a keyword
//   WORD=x            a keyword and then x
//   (x y), (x | y)    a group, and a choice; in [ ] either is optional
//   x ...             x once or more
[[nodiscard]] std::vector<Argument> parse_syntax(std::string_view syntax);

// The same for people: "key [EX seconds]".
[[nodiscard]] std::string readable_syntax(std::string_view syntax);

}  // namespace fusee
