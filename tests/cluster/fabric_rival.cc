// fabric_rival FABRIC ADDRESS: the second client of FabricRig. It is a process of its own because
// revoking a client on shm kills it.
#include <array>
#include <iostream>

#include "tests/cluster/test_node.h"

int main(int argc, char** argv) try {
  using namespace fusee;
  if (argc != 3) return 1;
  const std::array nodes{NodeAddress{NodeId{0}, argv[2]}};
  EventLoop loop;
  loop.run([&] {
    const auto fabric =
        connect_fabric(loop, parse_fabric(argv[1]), test::link_options(test::kRivalMember), nodes);
    const std::vector<Verb> adds(
        64, {.op = VerbOp::faa, .offset = test::FabricRig::kRivalOffset, .operand = 1});
    // On shm this never returns to the loop, like a gateway that ignores its closed links.
    while (fabric->execute(adds) == FabricStatus::ok) {
    }
  });
  return test::kRivalShutOut;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
