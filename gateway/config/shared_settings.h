#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "fuseecore/runtime/sync.h"
#include "gateway/state/gateway_state.h"

namespace fusee {

// What CONFIG SET has set. It lives in the pool, and wins over each gateway's own file.
//
// Invariant: when change() returns, every linked gateway has the change in force. Any other reads
// it from the pool when it starts, or after the gap that it is told of.
class SharedSettings {
 public:
  struct Assignment {
    std::string name;
    std::string value;
  };

  explicit SharedSettings(GatewayState& gateway);

  // Call it once the bus has started, so that no change falls between the two.
  void start();
  void stop();

  // Suspends, and throws the pool's errors. The values must be valid.
  void change(std::span<const Assignment> assignments);
  // When a setting whose name begins so was last set; 0 if never. It grows even if the value stays.
  [[nodiscard]] uint64_t version_of(std::string_view prefix) const;
  // `changed` is called whenever new settings are in force here. It must not suspend.
  void watch(std::function<void()> changed) { watchers_.push_back(std::move(changed)); }

 private:
  struct Record {
    uint64_t version = 0;
    Assignment assignment;
  };
  using Records = std::vector<Record>;  // the oldest first

  static std::string encode(const Records& records);
  static Records decode(std::string_view bytes);
  void reload();
  void reload_soon();
  void apply(const Records& records);
  void reload_after_gaps();

  GatewayState& gateway_;
  std::vector<std::function<void()>> watchers_;
  Records applied_;
  uint64_t applied_version_ = 0;
  bool stale_ = false;
  bool stopping_ = false;
  Condition changed_;
  FiberGroup reloader_;
};

}  // namespace fusee
