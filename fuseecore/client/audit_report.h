#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fusee {

struct AuditReport {
  uint64_t keys = 0;
  uint64_t subtables = 0;
  uint64_t objects = 0;
  std::vector<std::string> problems;  // the first few
};

}  // namespace fusee
