#include "gateway/config/config_file.h"

#include <fmt/core.h>

#include <set>
#include <stdexcept>

#include "fuseecore/runtime/files.h"
#include "fuseecore/runtime/log.h"
#include "gateway/text/ascii.h"
#include "gateway/text/words.h"

namespace fusee {
namespace {

constexpr size_t kMaxFileBytes = size_t{4} << 20;
constexpr int kMaxIncludes = 64;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

// Ignoring one of these would leave the server more open than its operator believes.
constexpr std::array<std::string_view, 3> kSecurityDirectives{"user", "aclfile", "rename-command"};

std::string read_text(const std::string& path) {
  std::optional<std::string> text = read_file(path, kMaxFileBytes);
  if (!text) throw std::runtime_error(printable(path) + ": there is no such file");
  if (text->starts_with("\xFF\xFE") || text->starts_with("\xFE\xFF") ||
      text->find('\0') != std::string::npos) {
    throw std::runtime_error(printable(path) + ": this is UTF-16 or binary; save it as UTF-8");
  }
  return std::move(*text);
}

// Takes a line that ends in LF, CRLF or CR, without its indent.
std::string take_line(std::string_view& text) {
  std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  text.remove_prefix(line.size());
  text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(text.size(), 1));
  // Joined files have a mark in the middle too.
  while (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
  while (!line.empty() && is_space(line.front())) line.remove_prefix(1);
  return std::string(line);
}

bool is_name(std::string_view word) {
  return !word.empty() &&
         word.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_.") == std::string::npos;
}

class Loader {
 public:
  explicit Loader(Settings& settings) : settings_(settings) {}

  void load(const std::string& path) {
    const std::string contents = read_text(path);
    std::string_view rest = contents;
    for (int number = 1; !rest.empty(); ++number) {
      std::string line = take_line(rest);
      if (line.empty() || line.starts_with('#')) continue;
      const std::string place = fmt::format("{}:{}", printable(path), number);
      try {
        std::vector<std::string_view> words;
        if (!split_words(line, words)) throw std::invalid_argument("unbalanced quotes");
        apply(lower_case(words[0]), std::span(words).subspan(1), place);
      } catch (const std::exception& error) {
        throw std::runtime_error(place + ": " + error.what());
      }
    }
  }

  std::vector<std::string> take_warnings() { return std::move(warnings_); }

 private:
  using Values = std::span<const std::string_view>;

  void apply(const std::string& name, Values values, const std::string& place) {
    // Such a line may be a setting in disguise, as "requirepass=x" is. It is not quoted back.
    if (!is_name(name)) {
      throw std::invalid_argument("expected a name, a plain space and a value, or a # comment");
    }
    if (std::ranges::count(kSecurityDirectives, name) != 0) {
      throw std::invalid_argument(name + " is not supported, and ignoring it would be unsafe");
    }
    if (name == "include") return include(values);
    if (const Setting* setting = find_setting(name)) return assign(*setting, values);
    if (ignored_.insert(name).second) {
      warnings_.push_back(fmt::format("{}: ignoring '{}', which is not a setting of Fusee", place,
                                      printable(name)));
    }
  }

  void include(Values values) {
    if (values.size() != 1) throw std::invalid_argument("include takes one file");
    if (++includes_ > kMaxIncludes) throw std::invalid_argument("too many includes");
    load(std::string(values[0]));
  }

  void assign(const Setting& setting, Values values) {
    try {
      if (values.empty()) throw std::invalid_argument("the value is missing");
      if (values.size() > 1 && !setting.takes_several_words) {
        throw std::invalid_argument("takes one value; a comment needs a line of its own");
      }
      std::string text(values[0]);
      for (const std::string_view value : values.subspan(1)) text.append(" ").append(value);
      setting.set(settings_, text);
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument(fmt::format("{}: {}", setting.name, error.what()));
    }
  }

  Settings& settings_;
  std::set<std::string> ignored_;
  std::vector<std::string> warnings_;
  int includes_ = 0;
};

}  // namespace

std::vector<std::string> load_config_file(const std::string& path, Settings& settings) {
  Loader loader(settings);
  loader.load(path);
  return loader.take_warnings();
}

}  // namespace fusee
