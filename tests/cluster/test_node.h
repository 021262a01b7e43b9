#pragma once

#include "fuseecore/fabric/connect.h"
#include "fuseecore/fabric/node_server.h"
#include "tests/cluster/fabric_rig.h"

namespace fusee::test {

inline constexpr uint64_t kClusterId = 9;
inline constexpr uint64_t kRivalMember = 2;
inline constexpr int kRivalShutOut = 3;

inline LinkOptions link_options(uint64_t member) {
  return {"a secret for the tests", kClusterId, member};
}

inline uint64_t answer_call(uint64_t request, uint64_t argument) {
  return 3 * request + argument;
}

// A node's real server, in the test's own loop.
struct TestNode {
  TestNode(EventLoop& loop, FabricKind kind, NodeId node)
      : id(node), server(loop, {.fabric = kind}, link_options(0).secret, memory) {
    server.open(kClusterId, id, answer_call);
  }

  [[nodiscard]] NodeAddress address() const { return {id, server.address()}; }

  NodeId id;
  SharedMemory memory = SharedMemory::create(FabricRig::kNodeBytes);
  NodeServer server;
};

}  // namespace fusee::test
