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
};

}  // namespace fusee
