#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tests/support/process.h"
#include "tests/support/temp_dir.h"

namespace fusee::test {

struct ClusterOptions {
  int gateways = 1;
  int memnodes = 3;
  int replicas = 3;
  std::string fabric = "shm";
  std::string memory = "256mb";
  std::vector<std::string> extra_flags;
  // For --save. Nothing leaves the save points to `fusee up`.
  std::optional<std::string> save = "";
};

// The real `fusee up`, on free ports and in a directory of its own.
class LocalCluster {
 public:
  // Returns once the cluster is ready; throws, quoting its log, if it does not start.
  explicit LocalCluster(const ClusterOptions& options = {});
  LocalCluster(const LocalCluster&) = delete;
  LocalCluster& operator=(const LocalCluster&) = delete;
  ~LocalCluster();

  [[nodiscard]] uint16_t port(int gateway = 0) const;
  [[nodiscard]] const std::string& dir() const { return dir_.path(); }
  // What `fusee status --json` prints.
  [[nodiscard]] std::string status() const;
  // From the pid file of "gateway-0", "memnode-2" and so on; throws if there is none.
  [[nodiscard]] pid_t pid(const std::string& name) const;
  // `fusee up` itself. Its output holds the logs of all its children.
  [[nodiscard]] Process& process() { return up_; }

 private:
  TempDir dir_;
  uint16_t first_port_;
  Process up_;
};

}  // namespace fusee::test
