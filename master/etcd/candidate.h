#pragma once

#include "master/etcd/client.h"
#include "master/server.h"

namespace fusee::etcd {

// One of several masters: stands by, and leads whenever it is elected, until SIGINT or SIGTERM.
// It outlasts any absence of etcd. Throws with a message for the operator.
void run_candidate(const MasterOptions& master, const Options& etcd);

}  // namespace fusee::etcd
