#include "fuseecore/cluster/control.h"

#include "fuseecore/cluster/wire.h"
#include "fuseecore/errors.h"
#include "fuseecore/runtime/log.h"

namespace fusee {

bool send_message(Socket& socket, std::string_view message) {
  const auto length = static_cast<uint32_t>(message.size());
  return socket.write_all(std::string(record_bytes(length)).append(message));
}

std::optional<std::string> receive_message(Socket& socket, size_t max_bytes) {
  uint32_t length = 0;
  if (!receive_record(socket, length)) return std::nullopt;
  if (length > max_bytes) throw std::runtime_error("a control message is too long");
  std::string message(length, '\0');
  if (!socket.read_all(message)) return std::nullopt;
  return message;
}

MasterConnection::MasterConnection(EventLoop& loop, const Endpoint& master, std::string_view secret,
                                   Micros limit)
    : name_("the master at " + master.to_string()),
      limit_(limit),
      socket_(Socket::connect(loop, master, limit)) {
  socket_.set_time_limit(limit_);
  handshake_as_client(socket_, Service::master, secret, name_);
}

// A failure shows when the reply is due.
void MasterConnection::send(const ControlRequest& request) {
  socket_.set_time_limit(limit_);
  if (!send_message(socket_, encode(request))) socket_.shutdown();
}

ControlReply MasterConnection::next_reply() {
  socket_.set_time_limit(limit_);
  if (const auto reply = receive_message(socket_, kMaxReplyBytes)) return decode_reply(*reply);
  throw Unavailable(name_ + " did not answer");
}

void MasterConnection::throw_unexpected(const ControlReply& reply) const {
  const auto* refusal = std::get_if<Refusal>(&reply);
  if (refusal == nullptr) throw std::runtime_error(name_ + " sent the wrong kind of reply");
  if (refusal->temporary) throw Unavailable(printable(refusal->reason));
  if (refusal->removed) throw Removed(printable(refusal->reason));
  throw Refused(name_ + " refused: " + printable(refusal->reason));
}

}  // namespace fusee
