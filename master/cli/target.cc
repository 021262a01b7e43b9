#include "master/cli/target.h"

#include "fuseecore/cluster/control.h"
#include "fuseecore/cluster/secret.h"
#include "fuseecore/errors.h"
#include "master/cli/cluster_dir.h"

namespace fusee {

Target::Target(const TargetOptions& options) {
  if (!options.master.empty()) {
    master = MasterAddresses::parse(options.master);
    secret = read_secret_file(options.secret_file);
    return;
  }
  const ClusterDir dir(options.dir);
  const std::optional<Endpoint> address = dir.master();
  if (!address) {
    throw std::runtime_error("no cluster runs in " + dir.path() +
                             "; start one with `fusee up`, or pass its --dir");
  }
  master = *address;
  secret = read_secret_file(dir.secret_file());
}

Status Target::ask(const ControlRequest& request) const {
  Status status;
  EventLoop loop;
  try {
    loop.run([&] {
      status = MasterConnection(loop, master, secret, kHandshakeLimit).ask<Status>(request);
    });
  } catch (const std::system_error& error) {
    throw Unavailable(std::string("the master cannot be reached: ") + error.what());
  }
  return status;
}

}  // namespace fusee
