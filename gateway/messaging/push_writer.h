#pragma once

#include "gateway/resp/reply.h"

namespace fusee {

// Builds what Peer::push() takes, once for any number of receivers.
class PushWriter {
 public:
  explicit PushWriter(size_t items, Protocol protocol = Protocol::resp2) : protocol_(protocol) {
    reply_.array(items);
  }

  [[nodiscard]] Reply& reply() { return reply_; }
  [[nodiscard]] std::string_view unmarked() const { return bytes_.view().substr(1); }

 private:
  ByteQueue bytes_;
  Protocol protocol_;
  Reply reply_{bytes_, protocol_, 0};
};

}  // namespace fusee
