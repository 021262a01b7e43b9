#include <spdlog/spdlog.h>
#include <sys/socket.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <vector>

#include "fuseecore/cluster/wire.h"
#include "fuseecore/fabric/node_server.h"

namespace fusee {
namespace {

constexpr uint64_t kFuzzedNodeBytes = uint64_t{128} << 10;
constexpr uint64_t kFuzzedCluster = 9;
constexpr const char* kFuzzedSecret = "a secret for the fuzzer";

// What an input's first byte makes of the rest.
enum class FuzzedStage : uint8_t { frames, link_request, greeting };

void require_of_node(bool holds, const char* what) {
  if (holds) return;
  std::cerr << "the node " << what << '\n';
  std::abort();
}

uint64_t fuzzed_call(uint64_t request, uint64_t argument) {
  return request ^ ~argument;
}

// Runs the frames on the heap, where AddressSanitizer sees a verb that leaves the memory.
std::string expected_answers(std::string_view input, std::vector<std::byte>& memory) {
  std::string answers;
  while (true) {
    ParsedFrame frame = parse_frame(input, memory.size());
    if (frame.outcome == ParsedFrame::Outcome::incomplete) return answers;
    if (frame.outcome == ParsedFrame::Outcome::rejected) {
      return answers + static_cast<char>(FabricStatus::rejected);
    }
    Verb& verb = frame.verb;
    std::string answer(answer_bytes(verb.op, verb.length), '\0');
    if (verb.op == VerbOp::call) {
      answer = record_bytes(fuzzed_call(verb.operand, verb.swap));
    } else {
      if (verb.op != VerbOp::write) verb.local = answer.data();
      apply_verb(verb, memory.data());
    }
    answers.append(1, static_cast<char>(FabricStatus::ok)).append(answer);
    input.remove_prefix(frame.bytes);
  }
}

std::string send_and_listen(EventLoop& loop, Socket& socket, std::string_view bytes, size_t step) {
  FiberGroup sender(loop);
  sender.spawn([&] {
    for (size_t at = 0; at < bytes.size() && socket.write_all(bytes.substr(at, step)); at += step) {
      loop.yield();
    }
    shutdown(socket.descriptor(), SHUT_WR);
  });
  std::string heard;
  std::array<char, 16384> chunk{};
  while (const size_t count = socket.read_some(chunk)) heard.append(chunk.data(), count);
  sender.join();
  return heard;
}

// A real node, on a socket that only this host can reach.
void fuzz_node(EventLoop& loop, FuzzedStage stage, size_t step, std::string_view bytes) {
  const SharedMemory memory = SharedMemory::create(kFuzzedNodeBytes);
  NodeServer node(loop, {.fabric = FabricKind::shm}, kFuzzedSecret, memory);
  node.open(kFuzzedCluster, NodeId{0}, fuzzed_call);
  Socket socket = Socket::connect_on_this_host(loop, node.address().substr(1));
  if (stage != FuzzedStage::greeting) {
    handshake_as_client(socket, Service::memory_node, kFuzzedSecret, "the node");
  }
  std::vector<std::byte> expected_memory(kFuzzedNodeBytes);
  std::string expected;
  if (stage == FuzzedStage::frames) {
    LinkReply reply;
    require_of_node(send_record(socket, LinkRequest{kFuzzedCluster, 1}) &&
                        receive_record(socket, reply) && reply.verdict == LinkVerdict::accepted,
                    "turned a proper link away");
    expected = expected_answers(bytes, expected_memory);
  }
  const std::string heard = send_and_listen(loop, socket, bytes, step);
  node.stop();
  if (stage == FuzzedStage::link_request) return;
  require_of_node(stage == FuzzedStage::greeting || heard == expected, "gave wrong answers");
  require_of_node(std::memcmp(memory.mapping().base, expected_memory.data(), kFuzzedNodeBytes) == 0,
                  "has wrong bytes in its memory");
}

}  // namespace
}  // namespace fusee

// The first byte chooses the stage of the link, and the second how the rest is cut into writes.
// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size < 2) return 0;
  spdlog::set_level(spdlog::level::off);
  const std::string_view bytes(reinterpret_cast<const char*>(data) + 2, size - 2);
  const auto stage = static_cast<fusee::FuzzedStage>(data[0] % 3);
  const size_t step = 1 + bytes.size() / (1 + data[1] % 32);
  fusee::EventLoop loop;
  loop.run([&] { fusee::fuzz_node(loop, stage, step, bytes); });
  return 0;
}
