#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fuseecore/runtime/descriptor.h"
#include "master/state_store.h"

namespace fusee {

// The state on disk: a line with the state, then a line with the port at which the members look
// for the master. A crash at any moment leaves the old version or the new one.
class StateFile final : public StateStore {
 public:
  // Locks the file against other masters.
  explicit StateFile(std::string path);

  [[nodiscard]] std::optional<ClusterState> load() override;
  void store(const ClusterState& state) override;

  // As loaded, or as it will be stored.
  [[nodiscard]] uint16_t port() const { return port_; }
  void set_port(uint16_t port) { port_ = port; }

 private:
  std::string path_;
  Descriptor lock_;
  uint16_t port_ = 0;
};

}  // namespace fusee
