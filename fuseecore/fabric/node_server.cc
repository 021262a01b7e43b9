#include "fuseecore/fabric/node_server.h"

#include <absl/cleanup/cleanup.h>

#include <cstring>
#include <utility>

#include "fuseecore/cluster/wire.h"
#include "fuseecore/runtime/prefetch.h"

namespace fusee {
namespace {

constexpr size_t kFramesPrefetched = 64;

// Parses the first frames of `input`, takes them off it, and fetches the memory that they touch.
[[gnu::flatten]] ParsedFrame::Outcome take_frames(std::string_view& input, const Mapping& memory,
                                                  std::vector<Verb>& verbs) {
  PrefetchBurst burst;
  auto outcome = ParsedFrame::Outcome::complete;
  for (verbs.clear(); verbs.size() < kFramesPrefetched;) {
    const ParsedFrame frame = parse_frame(input, memory.bytes);
    outcome = frame.outcome;
    if (outcome != ParsedFrame::Outcome::complete) break;
    input.remove_prefix(frame.bytes);
    // Field by field: a copy of the whole would wait for the narrow stores that it follows.
    Verb& verb = verbs.emplace_back();
    verb.op = frame.verb.op;
    verb.length = frame.verb.length;
    verb.offset = frame.verb.offset;
    verb.local = frame.verb.local;
    verb.operand = frame.verb.operand;
    verb.swap = frame.verb.swap;
    if (verb.op != VerbOp::call) burst.add(memory.base + verb.offset, verb.length);
  }
  burst.issue();
  return outcome;
}

}  // namespace

NodeServer::NodeServer(EventLoop& loop, const ExportOptions& options, std::string secret,
                       const SharedMemory& memory)
    : loop_(loop), memory_(memory.mapping()), exporter_(make_exporter(loop, options, memory)) {
  Exporter::Entrance entrance = exporter_->listen();
  address_ = entrance.address;
  peers_ =
      std::make_unique<PeerServer>(loop, std::move(entrance.listener), Service::memory_node,
                                   std::move(secret), [this](Socket& socket) { serve(socket); });
}

void NodeServer::open(uint64_t cluster_id, NodeId self, CallHandler on_call) {
  cluster_id_ = cluster_id;
  self_ = self;
  on_call_ = std::move(on_call);
}

bool NodeServer::revoke(uint64_t member) {
  revoked_.insert(member);
  disconnect(member);
  return exporter_->detach(member);
}

// The link's fiber is suspended in a socket call or about to make one, and that call now fails, so
// frames that it has buffered are never executed.
void NodeServer::disconnect(uint64_t member) {
  if (const auto link = links_.extract(member)) link.mapped()->shutdown();
  exporter_->unlink(member);
}

LinkVerdict NodeServer::judge(const LinkRequest& request) const {
  if (!on_call_) return LinkVerdict::not_ready;
  if (request.cluster_id != cluster_id_ || request.node != self_) return LinkVerdict::other_node;
  return revoked_.contains(request.member) ? LinkVerdict::revoked : LinkVerdict::accepted;
}

void NodeServer::serve(Socket& socket) {
  socket.set_time_limit(kHandshakeLimit);
  LinkRequest request;
  if (!receive_record(socket, request)) return;
  const LinkReply reply{judge(request), memory_.bytes};
  if (reply.verdict != LinkVerdict::accepted) {
    std::ignore = send_record(socket, reply);
    return;
  }
  disconnect(request.member);
  links_[request.member] = &socket;
  const absl::Cleanup forget = [&] {
    const auto link = links_.find(request.member);
    if (link != links_.end() && link->second == &socket) disconnect(request.member);
  };
  if (!send_record(socket, reply)) return;
  if (request.attach != 0) exporter_->attach(socket, request.member);
  socket.set_time_limit(std::nullopt);
  execute_frames(socket);
}

void NodeServer::execute_frames(Socket& socket) {
  const auto input = std::make_unique_for_overwrite<char[]>(kLinkBufferBytes);
  const auto output = std::make_unique_for_overwrite<char[]>(kLinkBufferBytes);
  std::vector<Verb> verbs;
  size_t filled = 0;
  size_t answered = 0;
  const auto flush = [&] { return socket.write_all({output.get(), std::exchange(answered, 0)}); };

  while (const size_t count = socket.read_some({&input[filled], kLinkBufferBytes - filled})) {
    const bool more_waits = filled + count == kLinkBufferBytes;
    std::string_view rest(input.get(), filled + count);
    auto outcome = ParsedFrame::Outcome::complete;
    while (outcome == ParsedFrame::Outcome::complete) {
      outcome = take_frames(rest, memory_, verbs);
      for (const Verb& verb : verbs) {
        answered += answer(verb, &output[answered]);
        if (kLinkBufferBytes - answered >= kMaxFrameBytes) continue;
        loop_.yield();
        if (!flush()) return;
      }
    }
    if (outcome == ParsedFrame::Outcome::rejected) {
      output[answered++] = static_cast<char>(FabricStatus::rejected);
      flush();
      throw std::runtime_error("it sent a verb that is malformed, misaligned or out of bounds");
    }
    if (!flush()) return;
    filled = rest.size();
    std::memmove(input.get(), rest.data(), filled);
    if (more_waits) loop_.yield();
  }
}

[[gnu::flatten]] size_t NodeServer::answer(Verb verb, char* into) {
  *into++ = static_cast<char>(FabricStatus::ok);
  if (verb.op == VerbOp::call) {
    const uint64_t word = on_call_(verb.operand, verb.swap);
    std::memcpy(into, &word, sizeof(word));
  } else {
    if (verb.op != VerbOp::write) verb.local = into;
    apply_verb(verb, memory_.base);
  }
  return 1 + answer_bytes(verb.op, verb.length);
}

}  // namespace fusee
