#pragma once

#include <memory>
#include <optional>

#include "fuseecore/runtime/socket.h"
#include "gateway/commands/executor.h"
#include "gateway/net/team.h"
#include "gateway/net/tls.h"
#include "gateway/net/workspace.h"
#include "gateway/resp/request_parser.h"

namespace fusee {

// One client's socket. Each turn is one read, the commands that it brought, and one write.
//
// While too many replies wait for the client, its commands pause but its requests are still read,
// up to the query buffer's limit: a client may send a whole pipeline before it reads anything.
// They are also read while a command is blocked, which is how a hang-up is noticed.
class Connection final : public Peer {
 public:
  Connection(GatewayState& gateway, TurnBufferPool& workspaces, Socket socket, Entrance entrance,
             const TlsContext* tls);

  // Returns when the connection is over.
  void serve();
  // Ends it once the requests in progress are answered.
  void finish();
  void abort() override;
  // Aborts it if it has been idle, or over the soft output limit, for too long.
  void enforce_time_limits(std::chrono::milliseconds now);
  // If it has been idle for a while, gives back the stack that its commands have used.
  void trim_if_idle(std::chrono::milliseconds now);

  [[nodiscard]] Transport transport() const override;
  [[nodiscard]] bool has_hung_up() const override;
  void push(std::string_view unmarked) override;
  void push_raw(std::string_view bytes) override;
  void wake() override { socket_.nudge(); }

 private:
  bool let_in();
  bool take_turn();
  void rest(bool has_output);
  void receive();
  void answer();
  void answer_some();
  void take_pushes();
  bool parse_batch();
  void retire_batch();
  bool send();
  [[nodiscard]] bool paused() const;
  [[nodiscard]] size_t unsent_bytes() const;
  [[nodiscard]] const OutputLimit& output_limit() const;
  void log_closing(std::string_view reason) const;

  GatewayState& gateway_;
  TurnBufferPool& workspaces_;
  Socket socket_;
  Entrance entrance_;
  std::unique_ptr<TlsSession> tls_;
  Fiber* untrimmed_fiber_ = nullptr;
  RequestParser parser_;
  Executor executor_;
  std::unique_ptr<TurnBuffers> work_;
  std::optional<std::chrono::milliseconds> over_soft_limit_since_;
  bool needs_input_ = true;  // every complete request has been answered
  bool socket_has_more_ = false;
  bool input_ended_ = false;
  bool answering_ = false;
  bool finishing_ = false;
};

}  // namespace fusee
