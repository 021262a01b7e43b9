#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fuseecore/runtime/descriptor.h"
#include "master/cluster_state.h"

namespace fusee {

// The master's state on disk. A crash at any moment leaves the old version or the new one.
// Failures throw std::runtime_error with a message for the operator.
class StateFile {
 public:
  struct Contents {
    ClusterState state;
    uint16_t port = 0;  // where the members look for the master
  };

  // Locks the file against other masters.
  explicit StateFile(std::string path);

  // Nothing if the file does not exist yet.
  [[nodiscard]] std::optional<Contents> load() const;
  void store(const ClusterState& state, uint16_t port);

 private:
  std::string path_;
  Descriptor lock_;
};

}  // namespace fusee
