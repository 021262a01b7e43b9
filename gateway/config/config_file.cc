#include "gateway/config/config_file.h"

#include <fmt/core.h>
#include <glob.h>

#include <algorithm>
#include <filesystem>
#include <memory>
#include <set>
#include <stdexcept>

#include "fuseecore/runtime/log.h"
#include "fuseecore/txn/transaction.h"
#include "gateway/config/text_file.h"
#include "gateway/text/ascii.h"
#include "gateway/text/numbers.h"
#include "gateway/text/words.h"

namespace fusee {
namespace {

constexpr int kMaxIncludes = 1024;
constexpr size_t kMaxIncludeDepth = 16;

// Ignoring one of these would leave a server that is not what its operator believes.
std::string_view why_refused(std::string_view name) {
  if (name == "rename-command")
    return "forbid the command with a rule such as 'user default on nopass ~* &* +@all -flushall'";
  if (name == "loadmodule") return "Fusee has no modules";
  if (name == "sentinel") return "Fusee fails over by itself";
  if (name == "replicaof" || name == "slaveof")
    return "Fusee cannot follow a Redis server; bring the data in with 'fusee import'";
  return {};
}

// In the order of their names. A pattern may match nothing.
std::vector<std::string> files_matching(const std::string& pattern) {
  if (pattern.find_first_of("*?[") == std::string::npos) return {pattern};
  glob_t found{};
  const std::unique_ptr<glob_t, decltype(&globfree)> owner(&found, globfree);
  const auto stops_at = [](const char*, int error) {
    return error == ENOENT || error == ENOTDIR ? 0 : 1;
  };
  const int result = glob(pattern.c_str(), 0, stops_at, &found);  // NOLINT(concurrency-mt-unsafe)
  if (result != 0 && result != GLOB_NOMATCH) {
    throw std::runtime_error(printable(pattern) + ": cannot read the directory");
  }
  return {found.gl_pathv, found.gl_pathv + found.gl_pathc};
}

bool is_there(const std::filesystem::path& path) {
  std::error_code error;
  return exists(path, error);
}

bool is_name(std::string_view word) {
  return !word.empty() &&
         word.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_.") == std::string::npos;
}

class Loader {
 public:
  explicit Loader(Settings& settings) : settings_(settings) {}

  void load(const std::string& path) {
    const std::string text = read_text_file(path);
    const std::filesystem::path file = std::filesystem::weakly_canonical(path);
    if (std::ranges::count(open_files_, file) != 0) {
      throw std::runtime_error(printable(path) + " includes itself");
    }
    open_files_.push_back(file);
    parse(text, path);
    open_files_.pop_back();
  }

  void parse(std::string_view rest, std::string_view path) {
    for (int number = 1; !rest.empty(); ++number) {
      std::string line(line_content(take_line(rest)));
      if (line.empty()) continue;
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

  // Redis moves into `dir`, so its files may give paths from there.
  void seek_files_in_directory() {
    TlsSettings& tls = settings_.tls;
    for (std::string* path :
         {&settings_.security.acl_file, &tls.certificate_file, &tls.key_file, &tls.authority_file,
          &tls.authority_directory, &tls.dh_parameters_file}) {
      if (path->empty() || is_there(*path) || !is_there(directory_ / *path)) continue;
      *path = directory_ / *path;
      settings_.persistence.paths_start_at_directory = true;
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
    const bool follows_nobody = name.ends_with("of") && values.size() == 2 &&
                                is_keyword(values[0], "no") && is_keyword(values[1], "one");
    if (const std::string_view why = why_refused(name); !why.empty()) {
      if (follows_nobody) return;
      throw std::invalid_argument(fmt::format("{} is not supported: {}", name, why));
    }
    if (name == "include") return include(values);
    if (name == "user") {
      settings_.security.users.push_back({place, {values.begin(), values.end()}});
      return;
    }
    if (name == "dir" && !values.empty()) directory_ = values[0];
    if (name == "databases" && values.size() == 1) {
      const int64_t count = parse_integer(values[0]).value_or(0);
      if (count > 0 && count < kDatabases)
        return warn(name, place, fmt::format(": every pool has {}", kDatabases));
    }
    const Setting* setting = find_setting(name);
    if (setting == nullptr) return warn(name, place, ", which is not a setting of Fusee");
    if (setting->why_ignored.empty()) return assign(*setting, values);
    if (values.size() != 1 || !is_keyword(values[0], setting->get(settings_))) {
      warn(name, place, fmt::format(": {}", setting->why_ignored));
    }
  }

  void warn(const std::string& name, const std::string& place, std::string_view reason) {
    if (!ignored_.insert(name).second) return;
    warnings_.push_back(fmt::format("{}: ignoring '{}'{}", place, printable(name), reason));
  }

  void include(Values values) {
    if (values.size() != 1) throw std::invalid_argument("include takes one file or pattern");
    if (open_files_.empty()) throw std::invalid_argument("only a file can include others");
    std::vector<std::string> paths = files_matching(std::string(values[0]));
    if (std::ranges::none_of(paths, is_there)) {
      paths = files_matching(directory_ / values[0]);
      settings_.persistence.paths_start_at_directory |= std::ranges::any_of(paths, is_there);
    }
    for (const std::string& path : paths) {
      if (++includes_ > kMaxIncludes || open_files_.size() > kMaxIncludeDepth) {
        throw std::invalid_argument("too many includes");
      }
      load(path);
    }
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
  std::vector<std::filesystem::path> open_files_;
  std::filesystem::path directory_;  // of the latest `dir` line
  int includes_ = 0;
};

}  // namespace

std::vector<std::string> load_config_file(const std::string& path, Settings& settings) {
  Loader loader(settings);
  loader.load(path);
  loader.seek_files_in_directory();
  return loader.take_warnings();
}

std::vector<std::string> load_config_text(std::string_view text, Settings& settings) {
  Loader loader(settings);
  loader.parse(text, "text");
  return loader.take_warnings();
}

std::string config_word(std::string_view word) {
  std::string escaped;
  for (const char letter : word) {
    const auto code = static_cast<uint8_t>(letter);
    if (code < ' ' || code == 0x7f) {
      escaped += fmt::format("\\x{:02x}", code);
    } else {
      escaped.append(letter == '"' || letter == '\\' ? "\\" : "").push_back(letter);
    }
  }
  const bool is_plain = !word.empty() && escaped.find_first_of(" '\\") == std::string::npos;
  return is_plain ? escaped : '"' + escaped + '"';
}

}  // namespace fusee
