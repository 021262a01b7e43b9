#include "fuseecore/fabric/link.h"

#include <fmt/core.h>

#include <cstring>
#include <utility>

#include "fuseecore/cluster/handshake.h"
#include "fuseecore/cluster/wire.h"
#include "fuseecore/errors.h"
#include "fuseecore/fabric/frames.h"
#include "fuseecore/runtime/log.h"

namespace fusee {
namespace {

constexpr int kSilenceChecks = 4;

Socket connect_to(EventLoop& loop, const std::string& address) {
  if (address.starts_with('@')) return Socket::connect_on_this_host(loop, address.substr(1));
  return Socket::connect(loop, Endpoint::parse(address), kHandshakeLimit);
}

void advance(const Link::Posting& posting, Link::Cursor& cursor) {
  const Verb& verb = posting.verbs[cursor.verb];
  cursor.done += piece_bytes(verb, cursor.done);
  if (moves_bytes(verb.op) && cursor.done < verb.length) return;
  cursor.verb = posting.following[cursor.verb];
  cursor.done = 0;
}

}  // namespace

Link::Link(EventLoop& loop, LinkOptions options, NodeAddress node, std::function<void()> on_down)
    : loop_(loop),
      options_(std::move(options)),
      node_(std::move(node)),
      name_(fmt::format("memory node {}", static_cast<int>(node_.id))),
      on_down_(std::move(on_down)),
      has_unsent_(loop),
      went_down_(loop) {}

void Link::open(const Attach& attach) {
  try {
    dial(attach);
  } catch (const std::exception& error) {
    throw Unavailable(
        fmt::format("cannot use {}: {}", name_, closed_ ? "it was dropped" : error.what()));
  }
  loop_.spawn([self = shared_from_this()] { self->keep(); });
  up_ = true;
}

void Link::close() {
  closed_ = true;
  drop();
}

void Link::post(Posting& posting) {
  posting.answered = posting.sent;
  ++posting.completion->open_postings;
  (oldest_ == nullptr ? oldest_ : newest_->next) = &posting;
  newest_ = &posting;
  if (unsent_ == nullptr) unsent_ = &posting;
  // The sender runs after every fiber that is runnable now, so their verbs leave together.
  has_unsent_.notify_all();
}

void Link::dial(const Attach& attach) {
  Socket& socket = socket_.emplace(connect_to(loop_, node_.address));
  if (closed_) socket.shutdown();
  socket.set_time_limit(kHandshakeLimit);
  handshake_as_client(socket, Service::memory_node, options_.secret, node_.address);
  const LinkRequest request{options_.cluster_id, options_.member, node_.id, attach != nullptr};
  LinkReply reply;
  if (!send_record(socket, request) || !receive_record(socket, reply) ||
      reply.verdict == LinkVerdict::not_ready) {
    throw Unavailable("it is not ready");
  }
  if (reply.verdict == LinkVerdict::revoked) throw Refused("it has revoked this member's access");
  if (reply.verdict != LinkVerdict::accepted) throw Refused("another node now has its address");
  if (attach) attach(socket, reply.memory_bytes);
  if (closed_) throw Unavailable("it was dropped");
  socket.set_time_limit(std::nullopt);
  memory_bytes_ = reply.memory_bytes;
}

void Link::keep() {
  FiberGroup halves(loop_);
  halves.spawn([this] { send_all(); });
  halves.spawn([this] { receive_all(); });
  watch_connection();
  halves.join();
  socket_.reset();
  unsent_ = nullptr;
  while (oldest_ != nullptr) finish_oldest(FabricStatus::unreachable);
  if (!closed_) log_warning("lost the link to " + name_);
}

// Counts checks rather than time, so that a pause of this process is not blamed on the node.
void Link::watch_connection() {
  int silent_checks = 0;
  while (!went_down_.wait_for(options_.silence_limit / kSilenceChecks, [this] { return !up_; })) {
    const bool heard = std::exchange(heard_, false);
    silent_checks = heard || oldest_ == nullptr ? 0 : silent_checks + 1;
    if (silent_checks > kSilenceChecks) drop();
  }
}

void Link::drop() {
  up_ = false;
  if (socket_) socket_->shutdown();
  if (const auto on_down = std::exchange(on_down_, nullptr)) on_down();
  has_unsent_.notify_all();
  went_down_.notify_all();
}

void Link::send_all() {
  const auto buffer = std::make_unique_for_overwrite<char[]>(kLinkBufferBytes);
  while (true) {
    has_unsent_.wait([this] { return unsent_ != nullptr || !up_; });
    if (!up_) return;
    const size_t bytes = encode_queued({buffer.get(), kLinkBufferBytes});
    if (!socket_->write_all({buffer.get(), bytes})) return drop();
  }
}

[[gnu::flatten]] size_t Link::encode_queued(std::span<char> into) {
  size_t used = 0;
  while (unsent_ != nullptr && into.size() - used >= kMaxFrameBytes) {
    Cursor& cursor = unsent_->sent;
    used += encode_frame(unsent_->verbs[cursor.verb], cursor.done, &into[used]);
    advance(*unsent_, cursor);
    if (cursor.verb == unsent_->verbs.size()) unsent_ = unsent_->next;
  }
  return used;
}

void Link::receive_all() {
  const auto buffer = std::make_unique_for_overwrite<char[]>(kLinkBufferBytes);
  size_t filled = 0;
  while (const size_t count = socket_->read_some({&buffer[filled], kLinkBufferBytes - filled})) {
    heard_ = true;
    filled += count;
    const std::optional<size_t> used = place_answers({buffer.get(), filled});
    if (!used) break;
    const bool more_waits = filled == kLinkBufferBytes;
    filled -= *used;
    std::memmove(buffer.get(), buffer.get() + *used, filled);
    if (more_waits) loop_.yield();
  }
  drop();
}

// Returns the bytes used, or nothing if the connection must end.
[[gnu::flatten]] std::optional<size_t> Link::place_answers(std::string_view input) {
  size_t used = 0;
  while (used < input.size()) {
    if (oldest_ == nullptr) return std::nullopt;
    Cursor& cursor = oldest_->answered;
    if (cursor.verb == oldest_->sent.verb && cursor.done == oldest_->sent.done) return std::nullopt;
    if (static_cast<FabricStatus>(input[used]) != FabricStatus::ok) {
      oldest_->completion->status = FabricStatus::rejected;
      return std::nullopt;
    }
    const Verb& verb = oldest_->verbs[cursor.verb];
    const size_t bytes = answer_bytes(verb.op, piece_bytes(verb, cursor.done));
    if (input.size() - used <= bytes) break;
    if (bytes > 0 && verb.local != nullptr) {
      std::memcpy(static_cast<char*>(verb.local) + cursor.done, &input[used + 1], bytes);
    }
    used += 1 + bytes;
    advance(*oldest_, cursor);
    if (cursor.verb == oldest_->verbs.size()) finish_oldest(FabricStatus::ok);
  }
  return used;
}

void Link::finish_oldest(FabricStatus status) {
  Completion& completion = *std::exchange(oldest_, oldest_->next)->completion;
  if (completion.status == FabricStatus::ok) completion.status = status;
  if (--completion.open_postings == 0) loop_.wake(completion.fiber);
}

}  // namespace fusee
