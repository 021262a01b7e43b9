#pragma once

#include <deque>

#include "master/etcd/client.h"
#include "tests/support/process.h"
#include "tests/support/temp_dir.h"

namespace fusee::test {

// A real etcd on loopback. The program must be on PATH, as it is under scripts/test.
class EtcdCluster {
 public:
  // Returns once it answers reads.
  explicit EtcdCluster(int members);

  [[nodiscard]] const etcd::Options& options() const { return options_; }
  // For --etcd.
  [[nodiscard]] std::string endpoints() const;
  [[nodiscard]] std::deque<Process>& members() { return members_; }
  // Throws if it stays unavailable.
  [[nodiscard]] std::optional<etcd::Entry> get(const std::string& key) const;

 private:
  TempDir dir_;
  etcd::Options options_;
  std::deque<Process> members_;
};

}  // namespace fusee::test
