#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "fuseecore/runtime/descriptor.h"
#include "fuseecore/runtime/socket.h"

namespace fusee {

// The directory through which `fusee up`, its children and `fusee status` find each other.
// Failures throw std::runtime_error with a message for the operator.
class ClusterDir {
 public:
  // An empty path means this user's default directory.
  explicit ClusterDir(const std::string& path);
  ClusterDir(const ClusterDir&) = delete;
  ClusterDir& operator=(const ClusterDir&) = delete;
  // After claim(), removes the cluster's files.
  ~ClusterDir();

  // Creates the directory, locks it and removes what an earlier cluster left.
  void claim();

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string secret_file() const { return path_ + "/cluster.secret"; }
  [[nodiscard]] std::string state_file() const { return path_ + "/master.state"; }
  [[nodiscard]] std::string address_file() const { return path_ + "/master.address"; }
  [[nodiscard]] std::string pid_file(const std::string& name) const {
    return path_ + "/" + name + ".pid";
  }
  // Nothing until a master has listened.
  [[nodiscard]] std::optional<Endpoint> master() const;
  // Takes one of gateway/persistence/stop_notes.h.
  [[nodiscard]] bool has_note(std::string_view note) const;
  // Whether a client has sent SHUTDOWN.
  [[nodiscard]] bool asks_shutdown() const;

 private:
  void check_private() const;
  void remove_cluster_files() const;

  bool is_default_;
  std::string path_;
  Descriptor lock_;
};

}  // namespace fusee
