#include <fmt/core.h>

#include <filesystem>

#include "gateway/config/setting_builders.h"
#include "gateway/text/numbers.h"

namespace fusee {
namespace {

constexpr size_t kMaxSavePoints = 64;
constexpr std::string_view kNoAppendOnlyFile =
    "Fusee keeps no append-only file and reads none. A write is in the memory of every replica "
    "before it is acknowledged, and reaches the disk with the next save; if all replicas are "
    "lost, so are the writes since then";
constexpr std::string_view kNoWriteStop =
    "writes go on after a failed save, which shows in the log and in INFO's rdb_last_bgsave_status";

std::string get_save_points(const Settings& settings) {
  std::string text;
  for (const auto& [seconds, changes] : settings.persistence.save_points) {
    text += fmt::format("{}{} {}", text.empty() ? "" : " ", seconds, changes);
  }
  return text;
}

void set_save_points(Settings& settings, std::string_view text) {
  PersistenceSettings& own = settings.persistence;
  const std::vector<std::string> words = setting::words_of(text);
  std::vector<PersistenceSettings::SavePoint> points;
  if (own.reading_file && own.has_save_line && !words.empty()) points = own.save_points;
  for (size_t i = 0; i < words.size(); i += 2) {
    const int64_t seconds = parse_integer(words[i]).value_or(-1);
    const int64_t changes = i + 1 < words.size() ? parse_integer(words[i + 1]).value_or(-1) : -1;
    setting::require(seconds >= 1 && changes >= 0, "Invalid save parameters");
    points.push_back({static_cast<uint64_t>(seconds), static_cast<uint64_t>(changes)});
  }
  setting::require(points.size() <= kMaxSavePoints, "there are too many save points");
  own.save_points = std::move(points);
  own.has_save_line = true;
}

std::string get_directory(const Settings& settings) {
  std::error_code error;
  const std::string path = std::filesystem::canonical(settings.persistence.directory, error);
  return error ? settings.persistence.directory : path;
}

// A client that can move the file can write over any file of this user. CONFIG SET may have come
// through a gateway that is more trusting than this one.
void require_movable_file(const Settings& settings) {
  setting::require(
      settings.persistence.reading_file || settings.security.protected_configs != Allowed::no,
      "can't set protected config");
}

void set_directory(Settings& settings, std::string_view text) {
  setting::require(!text.empty() && text.find('\0') == std::string_view::npos, "give a directory");
  require_movable_file(settings);
  if (!settings.persistence.reading_file) {
    setting::require(text.starts_with('/'), "give an absolute path, since every gateway gets it");
    std::error_code error;
    const bool is_directory = std::filesystem::is_directory(text, error);
    setting::require(is_directory, error ? error.message() : "Not a directory");
    settings.persistence.directory_moved = true;
  }
  settings.persistence.directory = text;
}

void set_file_name(Settings& settings, std::string_view text) {
  setting::require(!text.empty() && text.find_first_of(std::string_view("/\0", 2)) == text.npos,
                   "dbfilename can't be a path, just a filename");
  require_movable_file(settings);
  settings.persistence.file_name = text;
}

// A switch that stays off. So that a redis.conf loads, a file may ask for it, and gets a warning.
Setting always_off(std::string_view name, bool PersistenceSettings::*asked, std::string_view why) {
  return {name, [](const Settings&) { return "no"; },
          [=](Settings& settings, std::string_view text) {
            const bool on = setting::read_switch(text);
            setting::require(!on || settings.persistence.reading_file,
                             fmt::format("only \"no\" is supported: {}", why));
            settings.persistence.*asked = on;
          }};
}

}  // namespace

std::vector<std::string> persistence_warnings(const PersistenceSettings& settings) {
  std::vector<std::string> warnings;
  if (settings.append_only_asked) {
    warnings.push_back(fmt::format("appendonly yes has no effect: {}", kNoAppendOnlyFile));
  }
  if (settings.write_stop_asked) {
    warnings.push_back(
        fmt::format("stop-writes-on-bgsave-error yes has no effect: {}", kNoWriteStop));
  }
  return warnings;
}

std::vector<Setting> setting::persistence_settings() {
  return {
      several_words({"save", get_save_points, set_save_points}),
      protected_setting({"dir", get_directory, set_directory}),
      protected_setting({"dbfilename",
                         [](const Settings& all) { return all.persistence.file_name; },
                         set_file_name}),
      always_off("appendonly", &PersistenceSettings::append_only_asked, kNoAppendOnlyFile),
      always_off("stop-writes-on-bgsave-error", &PersistenceSettings::write_stop_asked,
                 kNoWriteStop),
  };
}

}  // namespace fusee
