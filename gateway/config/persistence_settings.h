#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fusee {

struct PersistenceSettings {
  struct SavePoint {
    uint64_t seconds = 0;
    uint64_t changes = 0;
  };

  std::vector<SavePoint> save_points;
  std::string directory = ".";
  std::string file_name = "dump.rdb";

  // A file's `save` lines add up, and it may ask for what CONFIG SET is refused.
  bool reading_file = true;
  bool has_save_line = false;
  bool directory_moved = false;           // by CONFIG SET
  bool paths_start_at_directory = false;  // some of the file's other paths do
  bool append_only_asked = false;
  bool write_stop_asked = false;
};

// What the file asked for and does not get.
[[nodiscard]] std::vector<std::string> persistence_warnings(const PersistenceSettings& settings);

}  // namespace fusee
