// A node against clients that misbehave, and links against nodes that do.
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <list>

#include "fuseecore/cluster/wire.h"
#include "fuseecore/runtime/finally.h"
#include "tests/cluster/test_node.h"

namespace fusee::test {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kEnd = FabricRig::kNodeBytes;

std::string frame_of(const Verb& verb) {
  std::string frame(kMaxFrameBytes, '\0');
  frame.resize(encode_frame(verb, 0, frame.data()));
  return frame;
}

std::string read_to_end(Socket& socket) {
  std::string text;
  std::array<char, 256> chunk{};
  while (const size_t count = socket.read_some(chunk)) text.append(chunk.data(), count);
  return text;
}

class NodeServerTest : public testing::Test {
 protected:
  // Afterwards the node must still serve a proper client.
  void run(const std::function<void()>& body) {
    loop.run([&] {
      run_finally(
          [&] {
            body();
            EXPECT_EQ(add_one(*connect(link_options(50))), FabricStatus::ok);
          },
          [&] { node.server.stop(); });
    });
  }

  std::unique_ptr<Fabric> connect(const LinkOptions& options) {
    return connect_fabric(loop, FabricKind::tcp, options, std::array{node.address()});
  }
  std::string refusal_of(const LinkOptions& options) {
    try {
      connect(options);
      return "accepted";
    } catch (const std::runtime_error& error) {
      return error.what();
    }
  }
  static FabricStatus add_one(Fabric& fabric) {
    return fabric.execute(std::array{Verb{.op = VerbOp::faa, .operand = 1}});
  }

  Socket stranger() { return Socket::connect(loop, Endpoint::parse(node.server.address()), 10s); }
  Socket raw_link(uint64_t member = 1) {
    Socket socket = stranger();
    handshake_as_client(socket, Service::memory_node, link_options(member).secret, "the node");
    LinkReply reply;
    EXPECT_TRUE(send_record(socket, LinkRequest{kClusterId, member}));
    EXPECT_TRUE(receive_record(socket, reply));
    EXPECT_EQ(reply.verdict, LinkVerdict::accepted);
    return socket;
  }
  std::byte byte_at(uint64_t offset) { return node.memory.mapping().base[offset]; }

  EventLoop loop;
  TestNode node{loop, FabricKind::tcp, NodeId{0}};
};

TEST_F(NodeServerTest, RefusesAWrongSecretAndAnotherCluster) {
  run([&] {
    EXPECT_TRUE(refusal_of({"not the tests' secret", kClusterId, 1})
                    .ends_with("has a different cluster secret; check the secret file"));
    EXPECT_TRUE(refusal_of({link_options(1).secret, kClusterId + 1, 1})
                    .ends_with("another node now has its address"));
  });
}

TEST_F(NodeServerTest, ExecutesNothingForAPeerWithoutProof) {
  run([&] {
    const std::string greeting = std::string("FUSE\1\0\2\0", 8) + std::string(32, 'n');
    const std::string verbs =
        std::string(record_bytes(LinkRequest{kClusterId, 1})) +
        frame_of({.op = VerbOp::write, .length = 1, .offset = 64, .operand = 1});
    for (const std::string& opening : {std::string(40, 'x'), greeting + std::string(32, '\0')}) {
      Socket socket = stranger();
      EXPECT_TRUE(socket.write_all(opening + verbs));
      EXPECT_LE(read_to_end(socket).size(), 72U);
    }
    EXPECT_EQ(byte_at(64), std::byte{0});
  });
}

TEST_F(NodeServerTest, IdleStrangersLockNobodyOut) {
  std::list<Socket> idle;
  run([&] {
    while (idle.size() < PeerServer::kMaxStrangers + 20) idle.push_back(stranger());
  });
}

TEST_F(NodeServerTest, ChecksEveryVerbItself) {
  run([&] {
    const std::string later =
        frame_of({.op = VerbOp::write, .length = 1, .offset = 64, .operand = 1});
    std::string too_long = frame_of({.op = VerbOp::read});
    too_long[3] = 2;
    for (const std::string& bad :
         {frame_of({.op = VerbOp::read, .length = 8, .offset = kEnd}),
          frame_of({.op = VerbOp::write, .length = 8, .offset = ~uint64_t{7}}),
          frame_of({.op = VerbOp::cas, .offset = 65, .swap = 1}),
          frame_of({.op = VerbOp::faa, .offset = kEnd}), std::string(12, '\x09'), too_long}) {
      Socket socket = raw_link();
      EXPECT_TRUE(socket.write_all(bad + later));
      EXPECT_EQ(read_to_end(socket), std::string(1, static_cast<char>(FabricStatus::rejected)));
    }
    EXPECT_EQ(byte_at(64), std::byte{0});
  });
}

TEST_F(NodeServerTest, RevokingDiscardsVerbsThatWaitBehindUnreadAnswers) {
  run([&] {
    std::string frames;
    for (int i = 0; i < 1000; ++i)
      frames += frame_of({.op = VerbOp::read, .length = kMaxPieceBytes});
    frames += frame_of({.op = VerbOp::write, .length = 1, .offset = 64, .operand = 1});
    Socket socket = raw_link();
    EXPECT_TRUE(socket.write_all(frames));
    char first = 0;
    EXPECT_TRUE(receive_record(socket, first));
    EXPECT_TRUE(node.server.revoke(1));
    read_to_end(socket);
    EXPECT_EQ(byte_at(64), std::byte{0});
  });
}

TEST_F(NodeServerTest, ANewLinkReplacesTheMembersOldOneWhichStaysBroken) {
  run([&] {
    const auto fabric = connect(link_options(1));
    const auto successor = connect(link_options(1));
    for (int round = 0; round < 100; ++round) {
      EXPECT_EQ(add_one(*fabric), FabricStatus::unreachable);
      EXPECT_EQ(add_one(*successor), FabricStatus::ok);
    }
  });
}

// Connects to a stand-in for a node.
void with_fake_node(
    const std::function<void(Socket&)>& node,
    const std::function<void(const std::function<std::unique_ptr<Fabric>()>&)>& body) {
  EventLoop loop;
  Listener listener(loop, {"127.0.0.1", 0});
  loop.spawn([&] {
    Socket socket = listener.accept().value();
    node(socket);
    read_to_end(socket);
  });
  LinkOptions options = link_options(1);
  options.silence_limit = 40ms;
  const std::array nodes{NodeAddress{NodeId{0}, listener.local().to_string()}};
  loop.run([&] { body([&] { return connect_fabric(loop, FabricKind::tcp, options, nodes); }); });
}

TEST(Link, GivesUpOnASilentNode) {
  with_fake_node(
      [](Socket& socket) {
        handshake_as_server(socket, Service::memory_node, link_options(1).secret);
        EXPECT_TRUE(send_record(socket, LinkReply{LinkVerdict::accepted, 4096}));
      },
      [](const auto& connect) {
        EXPECT_EQ(connect()->execute(std::array{Verb{.op = VerbOp::faa}}),
                  FabricStatus::unreachable);
      });
}

TEST(Link, RefusesANodeOfAnotherVersionOrWithoutTheSecret) {
  const auto expect_refusal = [](char version, const std::string& words) {
    const std::string answer =
        std::string{'F', 'U', 'S', 'E', version, 0, 2, 0} + std::string(64, 'n');
    with_fake_node([&](Socket& socket) { EXPECT_TRUE(socket.write_all(answer)); },
                   [&](const auto& connect) {
                     try {
                       connect();
                       ADD_FAILURE() << "accepted";
                     } catch (const std::runtime_error& error) {
                       EXPECT_NE(std::string(error.what()).find(words), std::string::npos)
                           << error.what();
                     }
                   });
  };
  expect_refusal(99, "speaks cluster protocol 99");
  expect_refusal(kProtocolVersion, "different cluster secret");
}

TEST(SharedMemory, WipeZeroesItsBytesAndGivesWholePagesBack) {
  const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  const SharedMemory memory = SharedMemory::create(8 * page);
  const std::span bytes(memory.mapping().base, 4 * page);
  std::ranges::fill(bytes, std::byte{1});
  SharedMemory::wipe(bytes.subspan(100, 3 * page));

  std::array<uint8_t, 8> resident{};
  ASSERT_EQ(mincore(bytes.data(), 8 * page, resident.data()), 0);
  EXPECT_EQ(resident, (std::array<uint8_t, 8>{1, 0, 0, 1}));
  for (size_t i = 0; i < bytes.size(); ++i) {
    ASSERT_EQ(bytes[i] == std::byte{0}, i >= 100 && i < 100 + 3 * page) << i;
  }
}

}  // namespace
}  // namespace fusee::test
