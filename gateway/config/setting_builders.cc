#include "gateway/config/setting_builders.h"

#include <fmt/core.h>

#include <stdexcept>

#include "fuseecore/cluster/size_text.h"
#include "gateway/text/ascii.h"
#include "gateway/text/numbers.h"
#include "gateway/text/words.h"

namespace fusee::setting {

void require(bool condition, const std::string& reason) {
  if (!condition) throw std::invalid_argument(reason);
}

std::vector<std::string> words_of(std::string_view text) {
  std::string line(text);
  std::vector<std::string_view> words;
  require(split_words(line, words), "unbalanced quotes");
  return {words.begin(), words.end()};
}

uint64_t read_count(std::string_view text) {
  const auto value = parse_integer(text);
  if (!value) throw std::invalid_argument("argument couldn't be parsed into an integer");
  return static_cast<uint64_t>(*value);
}

uint64_t read_size(std::string_view text) {
  const auto value = parse_size(text);
  if (!value) throw std::invalid_argument("argument must be a memory value");
  return *value;
}

bool read_switch(std::string_view text) {
  require(is_keyword(text, "yes") || is_keyword(text, "no"), "argument must be 'yes' or 'no'");
  return is_keyword(text, "yes");
}

void require_range(uint64_t value, uint64_t least, uint64_t most) {
  require(value >= least && value <= most,
          fmt::format("argument must be between {} and {} inclusive", least, most));
}

Setting fixed(std::string_view name, const std::string& value, std::string_view why) {
  return {name, [=](const Settings&) { return value; },
          [=](Settings&, std::string_view text) {
            require(is_keyword(text, value) || (value == "0" && parse_size(text) == 0U),
                    fmt::format("only \"{}\" is supported: {}", value, why));
          }};
}

Setting only_at_start(Setting setting) {
  setting.only_at_start = true;
  return setting;
}

Setting several_words(Setting setting) {
  setting.takes_several_words = true;
  return setting;
}

}  // namespace fusee::setting
