#pragma once

#include <string>

namespace fusee {

struct StatusOptions {
  // Either the directory of `fusee up`, which may be empty for the default, or the other two.
  std::string dir;
  std::string master;
  std::string secret_file;
  bool json = false;
};

// Prints the cluster's state. Returns 0 if the master answered, whether healthy or not.
int run_status(const StatusOptions& options);

}  // namespace fusee
