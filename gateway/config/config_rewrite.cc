#include "gateway/config/config_rewrite.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <set>
#include <stdexcept>

#include "fuseecore/runtime/log.h"
#include "gateway/config/config_file.h"
#include "gateway/config/setting_builders.h"
#include "gateway/config/text_file.h"
#include "gateway/text/ascii.h"

namespace fusee {
namespace {

bool is_moved(const Settings& wanted, const Settings& filed) {
  return wanted.persistence.directory_moved &&
         wanted.persistence.directory != filed.persistence.directory;
}

class ConfigRewriter {
 public:
  ConfigRewriter(const Settings& wanted, const Settings& filed, std::string_view old_text)
      : wanted_(wanted),
        filed_(filed),
        line_end_(old_text.find("\r\n") == std::string_view::npos ? "\n" : "\r\n") {
    while (!old_text.empty()) {
      const std::string_view line = take_line(old_text);
      const std::vector<std::string> words = setting::words_of(line_content(line));
      old_lines_.push_back({line, words.empty() ? "" : lower_case(words[0])});
      if (old_lines_.back().name == "include") after_includes_ = old_lines_.size();
    }
  }

  std::string rewrite(const std::vector<std::vector<std::string>>& users) {
    for (size_t at = 0; at < old_lines_.size(); ++at) {
      const auto& [line, name] = old_lines_[at];
      const Setting* setting = find_setting(name);
      if (setting == nullptr || !differs(*setting, filed_)) {
        if (name != "user") text_ += line;
      } else if (at >= after_includes_ && !written_.contains(setting)) {
        write(*setting);
      }
    }
    for (const Setting& setting : all_settings()) {
      if (differs(setting, result_) && !written_.contains(&setting)) write(setting);
    }
    for (const std::vector<std::string>& user : users) write_line("user", user);
    return text_;
  }

 private:
  struct Line {
    std::string_view text;
    std::string name;
  };

  [[nodiscard]] bool differs(const Setting& setting, const Settings& other) const {
    // Without a line, the save points depend on how the gateway is started.
    if (setting.name == "save" && !other.persistence.has_save_line) return true;
    // So does the directory, and a line would win over the next --dir.
    if (setting.name == "dir") return is_moved(wanted_, other);
    return !setting.only_at_start && setting.get(wanted_) != setting.get(other);
  }

  void write(const Setting& setting) {
    const std::string value = setting.get(wanted_);
    const bool splits = setting.takes_several_words && !value.empty();
    // Save lines add up, and those of included files stay.
    if (setting.name == "save" && splits && after_includes_ != 0) write_line("save", {""});
    write_line(setting.name, splits ? setting::words_of(value) : std::vector{value});
    written_.insert(&setting);
    // Its other names then need no line.
    setting.set(result_, value);
  }

  void write_line(std::string_view name, const std::vector<std::string>& words) {
    if (!text_.empty() && !text_.ends_with('\n') && !text_.ends_with('\r')) text_ += line_end_;
    text_ += name;
    for (const std::string& word : words) text_.append(" ").append(config_word(word));
    text_ += line_end_;
  }

  const Settings& wanted_;
  const Settings& filed_;
  Settings result_ = filed_;
  std::string_view line_end_;
  std::vector<Line> old_lines_;
  size_t after_includes_ = 0;  // a line before this one could be overridden by an included file
  std::set<const Setting*> written_;
  std::string text_;
};

}  // namespace

void rewrite_config_file(const std::string& path, const Settings& settings,
                         const std::vector<std::vector<std::string>>& users) {
  Settings filed;
  std::ignore = load_config_file(path, filed);
  for (const SecuritySettings::UserLine& user : filed.security.users) {
    if (user.place.starts_with(printable(path) + ":")) continue;
    throw std::runtime_error(user.place + ": users in an included file cannot be rewritten");
  }
  std::error_code missing;
  if (filed.persistence.paths_start_at_directory && is_moved(settings, filed) &&
      !std::filesystem::equivalent(settings.persistence.directory, filed.persistence.directory,
                                   missing)) {
    throw std::runtime_error("the file has paths that start at its dir; make them absolute first");
  }
  const std::string old_text = read_text_file(path);
  try {
    replace_text_file(path, ConfigRewriter(settings, filed, old_text).rewrite(users));
  } catch (const std::invalid_argument& error) {
    throw std::runtime_error(error.what());
  }
}

}  // namespace fusee
