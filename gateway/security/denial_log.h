#pragma once

#include <deque>
#include <string>
#include <vector>

#include "gateway/state/gateway_state.h"

namespace fusee {

// What ACL LOG shows. Each gateway keeps its own refusals, and reading gathers them.
class DenialLog {
 public:
  struct Entry {
    std::string reason;
    std::string context;
    std::string object;
    std::string user;
    std::string client;
    uint64_t count = 1;
    int64_t unix_ms = 0;
  };

  explicit DenialLog(GatewayState& gateway);

  // It counts as a repetition of a recent entry that is like it.
  void add(Entry entry);
  // These two suspend. The newest entry comes first.
  [[nodiscard]] std::vector<Entry> gather() const;
  void clear();

 private:
  GatewayState& gateway_;
  std::deque<Entry> entries_;
};

}  // namespace fusee
