#pragma once

#include <algorithm>
#include <cstdlib>
#include <sstream>
#include <string>
#include <vector>

namespace fusee::test {

// The fabrics on which suites run real processes. FUSEE_TEST_FABRICS, a list with commas, replaces
// them; scripts/test-rdma sets it to rdma, which needs a device.
inline std::vector<std::string> fabrics() {
  const char* chosen = std::getenv("FUSEE_TEST_FABRICS");  // NOLINT(concurrency-mt-unsafe)
  std::istringstream list(chosen != nullptr ? chosen : "shm,tcp");
  std::vector<std::string> names;
  for (std::string name; std::getline(list, name, ',');) names.push_back(name);
  return names;
}

// A workload's size, divided by FUSEE_TEST_SLOWDOWN on a machine that is emulated.
inline int scaled(int count) {
  const char* slowdown = std::getenv("FUSEE_TEST_SLOWDOWN");  // NOLINT(concurrency-mt-unsafe)
  return slowdown == nullptr ? count : std::max(1, count / std::max(1, std::stoi(slowdown)));
}

}  // namespace fusee::test
