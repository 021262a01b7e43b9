#include "gateway/scripting/library.h"

#include <fmt/core.h>

#include <algorithm>

#include "gateway/commands/errors.h"
#include "gateway/text/ascii.h"
#include "gateway/text/words.h"

namespace fusee {
namespace {

constexpr std::string_view kShebang = "#!";

std::vector<std::string> shebang_words(std::string_view source, std::string_view if_unended,
                                       std::string_view if_misquoted) {
  const size_t end = source.find_first_of(std::string_view("\n\0", 2));
  if (end == std::string_view::npos || source[end] != '\n') throw CommandError(if_unended);
  std::string line(source.substr(0, end));
  std::vector<std::string_view> words;
  if (!split_words(line, words)) throw CommandError(if_misquoted);
  return {words.begin(), words.end()};
}

uint32_t parse_flag_list(std::string_view list) {
  uint32_t flags = 0;
  for (size_t start = 0; !list.empty() && start <= list.size();) {
    const std::string_view name = list.substr(start, list.find(',', start) - start);
    const auto flag = script_flag_named(name);
    if (!flag) throw CommandError(fmt::format("ERR Unexpected flag in script shebang: {}", name));
    flags |= *flag;
    start += name.size() + 1;
  }
  return flags;
}

}  // namespace

std::optional<uint32_t> script_flag_named(std::string_view name) {
  const auto* found = std::ranges::find(script_flag::kNames, name);
  if (found == script_flag::kNames.end()) return std::nullopt;
  return 1U << (found - script_flag::kNames.begin());
}

bool is_valid_library_name(std::string_view name) {
  return !name.empty() && std::ranges::all_of(name, [](char letter) {
    return to_lower(letter) != to_upper(letter) || (letter >= '0' && letter <= '9') ||
           letter == '_';
  });
}

std::optional<uint32_t> declared_script_flags(std::string_view source) {
  if (!source.starts_with(kShebang)) return std::nullopt;
  const std::vector<std::string> words =
      shebang_words(source, "ERR Invalid script shebang", "ERR Invalid engine in script shebang");
  if (words[0] != "#!lua") {
    throw CommandError(fmt::format("ERR Unexpected engine in script shebang: {}", words[0]));
  }
  constexpr std::string_view kOption = "flags=";
  uint32_t flags = 0;
  for (const std::string_view word : std::span(words).subspan(1)) {
    if (!word.starts_with(kOption)) {
      throw CommandError(fmt::format("ERR Unknown lua shebang option: {}", word));
    }
    flags |= parse_flag_list(word.substr(kOption.size()));
  }
  return flags;
}

std::string declared_library_name(std::string_view source) {
  if (!source.starts_with(kShebang)) throw CommandError("ERR Missing library metadata");
  constexpr std::string_view kInvalid = "ERR Invalid library metadata";
  const std::vector<std::string> words = shebang_words(source, kInvalid, kInvalid);
  constexpr std::string_view kOption = "name=";
  std::optional<std::string_view> name;
  for (const std::string_view word : std::span(words).subspan(1)) {
    if (!is_keyword(word.substr(0, kOption.size()), kOption)) {
      throw CommandError(fmt::format("ERR Invalid metadata value given: {}", word));
    }
    if (name) {
      throw CommandError("ERR Invalid metadata value, name argument was given multiple times");
    }
    name = word.substr(kOption.size());
  }
  if (!name) throw CommandError("ERR Library name was not given");
  if (!is_valid_library_name(*name)) throw CommandError(fmt::format("ERR {}", kBadLibraryName));
  if (!is_keyword(words[0], "#!lua")) {
    throw CommandError(fmt::format("ERR Engine '{}' not found", words[0].substr(kShebang.size())));
  }
  return std::string(*name);
}

std::string_view without_shebang(std::string_view source) {
  if (!source.starts_with(kShebang)) return source;
  return source.substr(std::min(source.size(), source.find('\n')));
}

}  // namespace fusee
