// What ClusterFabric promises, checked on every real fabric.
#include <gtest/gtest.h>

#include <array>
#include <future>

#include "fuseecore/errors.h"
#include "fuseecore/runtime/finally.h"
#include "tests/cluster/test_node.h"
#include "tests/cluster/verbs.h"
#include "tests/support/fabrics.h"

namespace fusee::test {
namespace {

class NodeChanges : public testing::TestWithParam<std::string> {
 protected:
  void run(const std::function<void()>& body) {
    loop.run([&] {
      run_finally(
          [&] {
            fabric = connect_fabric(loop, kind, link_options(1));
            body();
          },
          [&] {
            fibers.join();
            fabric.reset();
            first.server.stop();
            second.server.stop();
          });
    });
  }
  FabricStatus execute(const std::vector<Verb>& verbs) { return fabric->execute(verbs); }

  FabricKind kind = parse_fabric(GetParam());
  EventLoop loop;
  FiberGroup fibers{loop};
  TestNode first{loop, kind, kFirst};
  TestNode second{loop, kind, kSecond};
  std::unique_ptr<ClusterFabric> fabric;
};

TEST_P(NodeChanges, NodesJoinAFabricThatIsInUse) {
  run([&] {
    EXPECT_EQ(fabric->mappings().empty(), kind != FabricKind::shm);
    EXPECT_EQ(execute({write_word(kFirst, 0, 1)}), FabricStatus::unreachable);
    fabric->add_node(first.address());
    bool joined = false;
    fibers.spawn([&] {
      uint64_t answer = 0;
      while (!joined) ASSERT_EQ(execute({call(kFirst, 1, 1, &answer)}), FabricStatus::ok);
    });
    EXPECT_FALSE(fabric->linked(kSecond));
    fabric->add_node(second.address());
    joined = true;
    fibers.join();
    EXPECT_TRUE(fabric->linked(kSecond));
    EXPECT_EQ(execute({write_word(kSecond, 0, 1)}), FabricStatus::ok);
    EXPECT_THROW(fabric->add_node(second.address()), std::invalid_argument);
  });
}

TEST_P(NodeChanges, AFailedOrInterruptedAddCanBeRepeated) {
  run([&] {
    second.server.stop();
    EXPECT_THROW(fabric->add_node({kFirst, second.server.address()}), Unavailable);
    fibers.spawn([&] { fabric->drop_node(kFirst); });
    EXPECT_THROW(fabric->add_node(first.address()), Unavailable);
    fabric->add_node(first.address());
    EXPECT_EQ(execute({write_word(kFirst, 0, 1)}), FabricStatus::ok);
  });
}

TEST_P(NodeChanges, ADropFailsABatchOnlyAfterItsOtherVerbsHaveLanded) {
  run([&] {
    fabric->add_node(first.address());
    fabric->add_node(second.address());
    std::string bytes(8 << 20, 'x');
    uint64_t answer = 0;
    fibers.spawn([&] { fabric->drop_node(kFirst); });
    EXPECT_EQ(execute({call(kFirst, 1, 1, &answer), write(kFirst, 0, bytes.data(), bytes.size()),
                       write(kSecond, 0, bytes.data(), bytes.size())}),
              FabricStatus::unreachable);
    EXPECT_EQ(second.memory.mapping().base[bytes.size() - 1], std::byte{'x'});
    EXPECT_FALSE(fabric->linked(kFirst));
    EXPECT_EQ(execute({write_word(kFirst, 0, 1)}), FabricStatus::unreachable);
    EXPECT_EQ(execute({write_word(kSecond, 0, 1)}), FabricStatus::ok);
  });
}

TEST_P(NodeChanges, AMappingOutlastsADropButNotForgetting) {
  run([&] {
    fabric->add_node(first.address());
    EXPECT_EQ(execute({write_word(kFirst, 0, 7)}), FabricStatus::ok);
    const std::span<const Mapping> mappings = fabric->mappings();
    fabric->drop_node(kFirst);
    EXPECT_TRUE(mappings.empty() || mappings[0].base[0] == std::byte{7});
    fabric->forget_node(kFirst);
    fabric->forget_node(kSecond);
    EXPECT_TRUE(mappings.empty() || mappings[0].base == nullptr);
    EXPECT_EQ(execute({write_word(kFirst, 0, 1)}), FabricStatus::unreachable);

    fabric->add_node(first.address());
    uint64_t seen = 0;
    EXPECT_EQ(execute({read(kFirst, 0, &seen)}), FabricStatus::ok);
    EXPECT_EQ(seen, 7U);
  });
}

TEST_P(NodeChanges, ClientAndNodeSeeTheSameBytesAfterAWipe) {
  run([&] {
    fabric->add_node(first.address());
    EXPECT_EQ(execute({write_word(kFirst, 0, 7)}), FabricStatus::ok);
    SharedMemory::wipe({first.memory.mapping().base, 1 << 20});
    uint64_t seen = 1;
    EXPECT_EQ(execute({write_word(kFirst, 8, 9), read(kFirst, 0, &seen)}), FabricStatus::ok);
    EXPECT_EQ(seen, 0U);
    EXPECT_EQ(first.memory.mapping().base[8], std::byte{9});
  });
}

// Its fibers are then unwound rather than run to their end.
TEST_P(NodeChanges, AFabricMayEndJustBeforeItsLoop) {
  run([&] {
    auto client = std::async(std::launch::async, [&] {
      EventLoop own;
      own.run([&] {
        const auto last = connect_fabric(own, kind, link_options(2), std::array{first.address()});
        uint64_t answer = 0;
        EXPECT_EQ(last->execute(std::array{write_word(kFirst, 0, 7), call(kFirst, 1, 1, &answer)}),
                  FabricStatus::ok);
      });
    });
    while (client.wait_for(Micros(0)) != std::future_status::ready) loop.sleep(Micros(1000));
    client.get();
  });
}

INSTANTIATE_TEST_SUITE_P(Fabrics, NodeChanges, testing::ValuesIn(fabrics()),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace fusee::test
