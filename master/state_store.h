#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "master/cluster_state.h"

namespace fusee {

// Where a master keeps its state. Calls block the thread, so that nothing is decided meanwhile.
// Failures throw std::runtime_error with a message for the operator.
class StateStore {
 public:
  StateStore() = default;
  StateStore(const StateStore&) = delete;
  StateStore& operator=(const StateStore&) = delete;
  virtual ~StateStore() = default;

  // Nothing if no state was ever stored.
  [[nodiscard]] virtual std::optional<ClusterState> load() = 0;
  // Atomic, and durable on return. Throws if another master has taken over; a master whose store
  // has failed says nothing more.
  virtual void store(const ClusterState& state) = 0;
  // False from the moment that another master could take over. Asked before every reply.
  [[nodiscard]] virtual bool in_charge() const { return true; }
};

// One line of text.
[[nodiscard]] std::string encode_state(const ClusterState& state);
// Throws if the text is damaged or in another format.
[[nodiscard]] ClusterState decode_state(std::string_view text);

}  // namespace fusee
