#pragma once

#include "master/etcd/election.h"
#include "master/state_store.h"

namespace fusee::etcd {

// The state in etcd, for one term. Failures of etcd and the end of the term throw Unavailable.
//
// Invariant: etcd takes a store only while the term's leader key stands, and only on top of the
// store before it. So neither a deposed master nor a request that arrives late changes anything.
class Store final : public StateStore {
 public:
  Store(Client& client, const Options& options, const Election& election, Term term)
      : client_(client), options_(options), election_(election), term_(term) {}

  // Must precede the first store().
  [[nodiscard]] std::optional<ClusterState> load() override;
  void store(const ClusterState& state) override;
  [[nodiscard]] bool in_charge() const override { return election_.term() == term_; }

 private:
  [[nodiscard]] bool try_store(const std::string& text);

  Client& client_;
  const Options& options_;
  const Election& election_;
  Term term_;
  int64_t revision_ = 0;  // of the state
};

}  // namespace fusee::etcd
