#pragma once

#include <cstdint>

#include "gateway/commands/batch.h"
#include "gateway/commands/call.h"

namespace fusee {

// Answers one connection's requests in order.
//
// A run is a stretch of consecutive transactional commands. Where verbs complete inline, its keys
// are prefetched and each command is a transaction of its own. Where they suspend, the run is one
// transaction, which keeps the order and costs a fixed number of round trips.
class Executor {
 public:
  Executor(GatewayState& gateway, Peer& peer);

  // How many requests are worth parsing together.
  [[nodiscard]] size_t batch_limit() const { return merges_ ? kMaxMerged : kMaxPrefetched; }

  // Answers the batch's next run, or a first part of it if the replies are large. Throws
  // ReplyTooLarge or std::bad_alloc, after which the connection must close.
  void answer_next(RequestBatch& batch, ByteQueue& output);

 private:
  static constexpr size_t kMaxPrefetched = 64;
  static constexpr size_t kMaxMerged = 256;

  struct Run {
    std::span<const Request> requests;
    bool writes = false;
  };

  Run plan_run(RequestBatch& batch) const;
  void answer_separately(Call::Context& context, RequestBatch& batch, const Run& run);
  bool answer_merged(Call::Context& context, RequestBatch& batch, const Run& run);
  void answer_alone(Call::Context& context, RequestBatch& batch);
  void refuse(Call::Context& context, Words words);

  GatewayState& gateway_;
  Peer& peer_;
  Effects effects_;
  const bool merges_;
  size_t run_limit_;
};

}  // namespace fusee
