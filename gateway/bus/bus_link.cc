#include "gateway/bus/bus_link.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "fuseecore/cluster/wire.h"

namespace fusee {
namespace {

struct BusFrameHeader {
  uint64_t number = 0;
  uint32_t body_bytes = 0;
  uint16_t topic_bytes = 0;
  BusFrame::Kind kind{};
};
static_assert(sizeof(BusFrameHeader) == 16);

// Each has room for a channel and a message of the greatest length.
constexpr size_t kMaxBusFrameBytes = size_t{1280} << 20;
constexpr size_t kMaxBusQueueBytes = size_t{1536} << 20;

constexpr size_t kLeastBusRead = size_t{64} << 10;
constexpr size_t kMostBusRead = size_t{256} << 10;

// The kernel notices a host that is gone, and does not take a busy process for one.
void end_after_silence(const Socket& socket) {
  constexpr int kSilenceMs = 10'000;
  const auto set = [&](int level, int option, int value) {
    setsockopt(socket.descriptor(), level, option, &value, sizeof(value));
  };
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 2);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 2);
  set(IPPROTO_TCP, TCP_USER_TIMEOUT, kSilenceMs);
}

}  // namespace

BusLink::BusLink(Scheduler& scheduler, Socket& socket, Condition& progress)
    : scheduler_(scheduler), socket_(&socket), progress_(progress) {
  end_after_silence(socket);
}

void BusLink::run(absl::FunctionRef<void(const BusFrame&)> receive) {
  while (is_open()) {
    char* space = input_.reserve(kLeastBusRead);
    const size_t room = std::min(input_.room(), kMostBusRead);
    const std::optional<size_t> count = socket_->try_read({space, room});
    if (!count) return cut();
    input_.commit(*count);
    deliver(receive);
    flush();
    if (*count == room) scheduler_.yield();
    if (is_open()) socket_->wait(true, !output_.empty());
  }
}

void BusLink::deliver(absl::FunctionRef<void(const BusFrame&)> receive) {
  BusFrameHeader header;
  while (is_open() && input_.size() >= sizeof(header)) {
    std::memcpy(&header, input_.view().data(), sizeof(header));
    if (header.body_bytes > kMaxBusFrameBytes) throw std::runtime_error("a message is too long");
    const size_t length = sizeof(header) + header.topic_bytes + header.body_bytes;
    if (input_.size() < length) return;
    const std::string_view rest = input_.view().substr(sizeof(header));
    receive({header.kind, header.number, rest.substr(0, header.topic_bytes),
             rest.substr(header.topic_bytes, header.body_bytes)});
    input_.consume(length);
    input_.trim();
  }
}

void BusLink::send(const BusFrame& frame) {
  if (!is_open()) return;
  if (frame.bytes.size() > kMaxBusFrameBytes ||
      output_.size() + frame.bytes.size() > kMaxBusQueueBytes) {
    return cut();
  }
  if (output_.empty()) socket_->nudge();
  const BusFrameHeader header{frame.number, static_cast<uint32_t>(frame.bytes.size()),
                              static_cast<uint16_t>(frame.topic.size()), frame.kind};
  // All of a frame or none of it, even if memory runs out.
  output_.reserve(sizeof(header) + frame.topic.size() + frame.bytes.size());
  for (const std::string_view part : {record_bytes(header), frame.topic, frame.bytes}) {
    output_.append(part);
  }
}

void BusLink::flush() {
  if (!is_open() || output_.empty()) return;
  const bool was_behind = is_behind();
  // After a failure, what the other side sent before it is still read.
  const size_t count = socket_->try_write(output_.view()).value_or(output_.size());
  sent_bytes_ += count;
  output_.consume(count);
  output_.trim();
  if (was_behind && !is_behind()) progress_.notify_all();
}

void BusLink::cut() {
  if (Socket* socket = std::exchange(socket_, nullptr)) socket->shutdown();
  progress_.notify_all();
}

}  // namespace fusee
